"""Which column plays which role."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from lapsekit.basics.errors import InputError
from lapsekit.basics.platforms import shell_word
from lapsekit.basics.settings import unknown
from lapsekit.reading.headers import in_full, plain, spellings
from lapsekit.reading.rules import Schema
from lapsekit.reading.sheet import Sheet
from lapsekit.reading.units import FREQUENCY_WORDS, SPAN_WORDS

#: More would push the advice off the screen.
_MOST_HEADERS_SHOWN = 60
_UNIT_WORDS = {"years": SPAN_WORDS, "payment": FREQUENCY_WORDS}


class ColumnNeeded(InputError):
    """The user has to name the column for `role`.

    `candidates` are the headers that could each be it. With none, the column is missing, and the
    message lists the file's `headers`.
    """

    def __init__(
        self, problem: str, role: str, candidates: Sequence[str], headers: Sequence[str]
    ) -> None:
        super().__init__(problem, role, candidates, headers, flag="--column")
        self.role, self.candidates = role, tuple(candidates)
        self._problem, self._headers = problem, headers

    def __str__(self) -> str:
        if self.candidates:
            header = shell_word(self.candidates[0]) if len(self.candidates) == 1 else "HEADER"
            return f"{self._problem} Choose with --column {self.role}={header}."
        return (
            f"{self._problem} Name it with --column {self.role}=HEADER. The headers are: "
            f"{', '.join(self._headers[:_MOST_HEADERS_SHOWN])}."
        )

    def in_table(self, table: str) -> "ColumnNeeded":
        """The same error for a command that reads several tables, whose roles are `TABLE.ROLE`."""
        return ColumnNeeded(self._problem, f"{table}.{self.role}", self.candidates, self._headers)


class Role(NamedTuple):
    """How a column is read, and the other headers that usually mean it.

    In an `amount` a dash is zero. A `payment` is an amount whose header may say how often it is
    paid. `years` are converted from the unit in their header. A `rate` is a probability. An `own`
    column is left to the reader.
    """

    kind: Literal[
        "number",
        "amount",
        "payment",
        "years",
        "rate",
        "interest",
        "band",
        "date",
        "exit_date",
        "quote_date",
        "category",
        "identifier",
        "own",
    ]
    headers: str = ""
    hint: str = ""
    """What a user must know before naming a column for it."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A kind of table. Each entry of `required` lists alternatives, of which it needs one."""

    name: str
    roles: Mapping[str, Role]
    required: Sequence[tuple[str, ...]]
    schema: Schema

    @cached_property
    def usual(self) -> dict[str, set[str]]:
        return {
            name: set(map(plain, [name, *role.headers.split()]))
            for name, role in self.roles.items()
        }

    def candidates(self, headers: Sequence[str], role: str) -> list[str]:
        unit_words = _UNIT_WORDS.get(self.roles[role].kind, ())
        found = [header for header in headers if spellings(header, unit_words) & self.usual[role]]
        return [header for header in found if role in (self._named_in_full(header) or [role])]

    def _named_in_full(self, header: str) -> list[str]:
        return [role for role, usual in self.usual.items() if in_full(header) & usual]

    def filled(self, headers: Sequence[str], given: Mapping[str, str]) -> list[bool]:
        """For each requirement, whether these headers meet it."""

        def met(role: str) -> bool:
            if role in given:
                return any(plain(header) == plain(given[role]) for header in headers) and bool(
                    given[role]
                )
            return bool(self.candidates(headers, role))

        return [any(map(met, options)) for options in self.required]

    def find_roles(self, sheet: Sheet, given: Mapping[str, str]) -> dict[str, str]:
        """Role to header. The user's choice wins, then the role's own name, then a usual header."""
        for role in given:
            if role not in self.roles:
                raise InputError(f"{sheet.name}: {unknown(f'{self.name} role', role, self.roles)}")
        roles = {role: header_named(sheet, header) for role, header in given.items() if header}
        if len(set(roles.values())) < len(roles):
            raise InputError(
                f"{sheet.name}: one column is given two roles. Correct --column.", flag="--column"
            )
        for own_name in (True, False):
            for role in (role for role in self.roles if role not in {*given, *roles}):
                found = self.candidates([h for h in sheet.headers if h not in roles.values()], role)
                found = [
                    header for header in found if not own_name or plain(role) in spellings(header)
                ]
                if len(found) > 1:
                    problem = (
                        f"{sheet.name}: columns {' and '.join(map(repr, found))} could each be "
                        f"the {role}."
                    )
                    raise ColumnNeeded(problem, role, found, sheet.headers)
                roles |= dict.fromkeys([role], found[0]) if found else {}
        for options in self.required:
            if not roles.keys() & set(options):
                problem = (
                    f"{sheet.name}, read as {self.name} data, has no column for "
                    f"{' or '.join(options[:2])}."
                )
                hint = self.roles[options[0]].hint
                raise ColumnNeeded(f"{problem} {hint}".strip(), options[0], [], sheet.headers)
        free = [header for header in sheet.headers if header not in roles.values()]
        for role in (role for role in roles if role not in given):
            for other in self.candidates(free, role):
                message = (
                    f"'{roles[role]}' is the {role} by its name, but '{other}' could be. Settle "
                    f"it with --column {role}=HEADER."
                )
                sheet.note("other_candidate", other, message, "warning")
        return {role: roles[role] for role in self.roles if role in roles}


def header_named(sheet: Sheet, named: str) -> str:
    alike = (
        [named]
        if named in sheet.columns
        else [h for h in sheet.headers if plain(h) == plain(named)]
    )
    if len(alike) != 1:
        raise InputError(f"{sheet.name}: {unknown('column', named, sheet.headers)}")
    return alike[0]
