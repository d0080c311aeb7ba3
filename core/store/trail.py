"""The audit trail's table, in SQLite or PostgreSQL."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from lapsekit.basics.errors import InputError, StorageError
from lapsekit.store.chain import GENESIS, TRAIL_FORMAT, Entry, Row, canonical, link, sha256

_SCHEMA = sa.MetaData()
ENTRIES = sa.Table(
    "lapsekit_trail",
    _SCHEMA,
    sa.Column("seq", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("kind", sa.Text, nullable=False, index=True),
    sa.Column("name", sa.Text, nullable=False, index=True),
    sa.Column("body", sa.Text, nullable=False),
    sa.Column("previous", sa.Text, nullable=False),
    sa.Column("hash", sa.Text, nullable=False),
)
#: Bookkeeping that is no part of the record: the format, and what a writer has under way.
_NOTES = sa.Table(
    "lapsekit_notes",
    _SCHEMA,
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
)
#: These stop accidents. Whoever can drop them is found by the hashes.
_APPEND_ONLY = {
    "sqlite": [
        f"CREATE TRIGGER lapsekit_no_{verb} BEFORE {verb} ON lapsekit_trail "
        "BEGIN SELECT RAISE(ABORT, 'the audit trail is append-only'); END"
        for verb in ("update", "delete")
    ],
    "postgresql": [
        "CREATE FUNCTION lapsekit_refuse() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE EXCEPTION 'the audit trail is append-only'; END $$",
        "CREATE TRIGGER lapsekit_append_only BEFORE UPDATE OR DELETE OR TRUNCATE "
        "ON lapsekit_trail EXECUTE FUNCTION lapsekit_refuse()",
    ],
}
_LOCK_KEY = 0x6C61707365


class Trail:
    """Writers hold the workspace's lock."""

    def __init__(self, url: sa.URL) -> None:
        waiting = {"timeout": 120} if url.get_backend_name() == "sqlite" else {}
        self.engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=waiting)

    def create(self) -> None:
        """Make the tables in one transaction if they are not there, and check the format."""
        if not sa.inspect(self.engine).has_table(_NOTES.name):
            with self.engine.begin() as connection:
                if self.engine.name == "sqlite":
                    connection.exec_driver_sql("BEGIN")  # its driver would commit each statement
                _SCHEMA.create_all(connection)
                for statement in _APPEND_ONLY[self.engine.name]:
                    connection.exec_driver_sql(statement)
                notes = {"format": str(TRAIL_FORMAT), "pending": "", "mirrored": "0"}
                connection.execute(
                    _NOTES.insert(), [{"key": k, "value": v} for k, v in notes.items()]
                )
        if (found := int(self.notes()["format"])) > TRAIL_FORMAT:
            raise InputError(f"The audit trail has the later format {found}. Upgrade lapsekit.")

    @contextmanager
    def server_lock(self) -> Iterator[None]:
        """PostgreSQL's own lock, which it frees when the connection ends for any reason."""
        with self.engine.connect() as connection:
            connection.execute(sa.select(sa.func.pg_advisory_lock(_LOCK_KEY)))
            yield

    def notes(self) -> dict[str, str]:
        with self.engine.connect() as connection:
            return {row.key: row.value for row in connection.execute(sa.select(_NOTES))}

    def note(self, key: str, value: str) -> None:
        with self.engine.begin() as connection:
            connection.execute(_NOTES.update().where(_NOTES.c.key == key).values(value=value))

    def head(self) -> tuple[int, str]:
        """The number and the hash of the last entry."""
        last = sa.select(ENTRIES.c.seq, ENTRIES.c.hash).order_by(ENTRIES.c.seq.desc()).limit(1)
        with self.engine.connect() as connection:
            found = connection.execute(last).first()
        return (found.seq, found.hash) if found else (0, GENESIS)

    def append(self, kind: str, name: str, actor: str, details: dict[str, Any]) -> Entry:
        """Add an entry, and in the same transaction end whatever was pending."""
        row = next_row(*self.head(), kind, name, actor, details)
        with self.engine.begin() as connection:
            connection.execute(ENTRIES.insert().values(row._asdict()))
            connection.execute(_NOTES.update().where(_NOTES.c.key == "pending").values(value=""))
        return Entry.of(row)

    def rows(
        self, name: str | None = None, kinds: Collection[str] = (), after: int | None = None
    ) -> Iterator[Row]:
        query = sa.select(ENTRIES).order_by(ENTRIES.c.seq)
        query = query if after is None else query.where(ENTRIES.c.seq > after)
        query = query if name is None else query.where(ENTRIES.c.name == name)
        query = query.where(ENTRIES.c.kind.in_(kinds)) if kinds else query
        with self.engine.connect() as connection:
            yield from map(Row._make, connection.execution_options(yield_per=2000).execute(query))

    def entries(self, name: str | None = None, kinds: Collection[str] = ()) -> list[Entry]:
        """Entries to act on, each checked against its own hash."""
        found = []
        for row in list(self.rows(name, kinds)):
            if not intact(row):
                raise StorageError(
                    f"Entry {row.seq} of the audit trail was altered. Run `lapsekit audit verify`."
                )
            found.append(Entry.of(row))
        return found

    def names(self) -> list[str]:
        query = sa.select(ENTRIES.c.name).distinct().where(ENTRIES.c.kind == "register")
        with self.engine.connect() as connection:
            return sorted(connection.scalars(query))


def intact(row: Row) -> bool:
    return link(row.previous, row.seq, row.kind, row.name, sha256(row.body)) == row.hash


def next_row(
    last: int, previous: str, kind: str, name: str, actor: str, details: dict[str, Any]
) -> Row:
    time = datetime.now(UTC).isoformat(timespec="seconds")
    body = canonical({"format": TRAIL_FORMAT, "time": time, "actor": actor, "details": details})
    return Row(
        last + 1, kind, name, body, previous, link(previous, last + 1, kind, name, sha256(body))
    )
