"""Appending to a long audit trail, and verifying it."""

import lapsekit
from benchmarks.measure import Row, Rows, timed, under
from lapsekit.store.trail import ENTRIES, next_row

SIZE, DETAILS = 100_000, {"title": "A synthetic entry. " * 20}


def run() -> Rows:
    workspace = lapsekit.Workspace("workspace")

    def append() -> None:
        with workspace.writing():
            workspace.trail.append("note", "", "someone", DETAILS)

    early = timed(append, 50)[0]
    rows = [next_row(*workspace.trail.head(), "note", "", "someone", DETAILS)]
    while rows[-1].seq < SIZE:
        rows.append(next_row(rows[-1].seq, rows[-1].hash, "note", "", "someone", DETAILS))
    with workspace.trail.engine.begin() as connection:
        connection.execute(ENTRIES.insert(), [row._asdict() for row in rows])
    seconds, found = timed(lambda: lapsekit.governance.verify(workspace=workspace))
    assert (found.passed, found.entries) == (True, SIZE)
    yield under("Verifying 100,000 entries that have no artifacts", seconds, 10, "s")
    late = timed(append, 50)[0]
    measured = f"{1000 * late:.1f} ms against {1000 * early:.1f} ms"
    yield Row(
        "An append after 100,000 entries, against one at the start",
        measured,
        "No slower",
        late < 1.25 * early,
    )
