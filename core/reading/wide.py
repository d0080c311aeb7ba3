"""Headers that carry a category or a duration, as in a table with a column for each sex."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from lapsekit.reading.bands import Band, band_in
from lapsekit.reading.headers import plain, spellings, words

#: For each role, such as `sex`, its meanings and the words for each.
Labels: TypeAlias = Mapping[str, Mapping[str, str]]

_TOKEN = re.compile(r"[A-Z]+(?![a-z])[0-9]*|[^\W_][^\W_A-Z]*")
_REMARK = re.compile(r"[(\[].*?[)\]]")
#: A word shorter than this, such as M or NS, is a label only where its opposite is there too.
_SURE_LENGTH = 4
_LONGEST_PHRASE, _LONGEST_DURATION = 3, 150


@dataclass(frozen=True)
class Heading:
    """What one header says. The columns that share a `family` are one table."""

    header: str
    labels: Mapping[str, str]
    duration: Band | None
    family: str

    @property
    def place(self) -> tuple[object, ...]:
        return *sorted(self.labels.items()), str(self.duration)


def families(headers: Sequence[str], labels: Labels) -> dict[str, list[Heading]]:
    """The headers that carry a label or a duration, by what else they say."""
    texts = {header: _spelled_out(header, headers) for header in headers}
    found = {header: _labels_in(text, labels) for header, text in texts.items()}
    for role in labels:
        if len({own[role][0] for own in found.values() if role in own}) < 2:
            for own in found.values():
                if role in own and len(own[role][1][0]) < _SURE_LENGTH:
                    del own[role]
    grouped: dict[str, list[Heading]] = {}
    for keeps_remarks in (False, True):  # remarks count only where they alone tell columns apart
        grouped = {}
        for header, text in texts.items():
            heading = _heading(header, text, found[header], keeps_remarks)
            if heading.labels or heading.duration:
                grouped.setdefault(plain(heading.family), []).append(heading)
        if all(len({each.place for each in own}) == len(own) for own in grouped.values()):
            break
    return {own[0].family: own for own in grouped.values()}


def _spelled_out(header: str, headers: Collection[str]) -> str:
    """`MNS` is a male non-smoker, and beside `qy`, `qx` is for men. `q[x]+1` is a select year."""
    if any(re.fullmatch(r"q_?\[x(-\d+)?\] ?\+ ?\d+", own) for own in headers):
        if select := re.fullmatch(r"q_?\[x(?:-\d+)?\](?: ?\+ ?(\d+))?", header):
            return f"Duration {int(select[1] or 0) + 1}"
        return "Ultimate" if re.fullmatch(r"q_?x( ?\+ ?\d+)?", header) else header
    if {"qx", "qy"} <= {plain(_REMARK.sub("", own)) for own in headers}:
        return re.sub(r"(?i)^q_?([xy])", lambda m: "q male" if m[1] in "xX" else "q female", header)
    return re.sub(r"(?<![A-Za-z])([MF])(NS|SM|N|S)(?![A-Za-z])", r"\1 \2", header)


def _labels_in(text: str, labels: Labels) -> dict[str, tuple[str, re.Match[str]]]:
    """For each role, the meaning of the longest phrase that names one, and where that stands."""
    tokens = list(_TOKEN.finditer(text))
    spans = [
        (first.start(), last.end())
        for k, first in enumerate(tokens)
        for last in tokens[k : k + _LONGEST_PHRASE]
    ]
    spans.append((0, len(text)))
    phrases = [re.compile(".+", re.DOTALL).match(text, *span) for span in spans]
    found = {}
    for role, usual in labels.items():
        meanings = {
            plain(w): meaning for meaning, said in usual.items() for w in (meaning, *said.split())
        }
        named = [p for p in phrases if p and plain(p[0]) in meanings and not p[0].isdigit()]
        if named:
            longest = max(named, key=lambda phrase: len(phrase[0]))
            found[role] = meanings[plain(longest[0])], longest
    return found


def _heading(
    header: str, text: str, found: Mapping[str, tuple[str, re.Match[str]]], keeps_remarks: bool
) -> Heading:
    for _, phrase in found.values():
        text = text[: phrase.start()] + " " * len(phrase[0]) + text[phrase.end() :]
    bare = " ".join(_REMARK.sub(" ", text).strip(" _/,:").split())
    duration = band_in(bare)
    if duration and (duration.first > _LONGEST_DURATION or re.match("0[0-9]", bare)):  # years
        duration = None
    said = [*[bare] * (duration is None), *_REMARK.findall(text) * keeps_remarks]
    family = " ".join(" ".join(said).replace("_", " ").strip(" -()").split())
    return Heading(header, {role: own[0] for role, own in found.items()}, duration, family)


def names_rates(family: str, usual: Collection[str]) -> bool:
    """Whether a family's name is empty, a unit, or holds one of the `usual` words for a rate."""
    said = {re.sub("[0-9]+$", "", word) for word in words(family)}
    return "" in spellings(family) or bool((said | spellings(family)) & set(usual))


def picked(groups: Mapping[str, list[Heading]], text: str) -> list[list[Heading]]:
    """The family of this name. Else, of each family, the columns that have all its words."""
    if exact := [own for name, own in groups.items() if plain(name) == plain(text)]:
        return exact
    said = set(words(text))
    chosen = ([each for each in own if said <= set(words(each.header))] for own in groups.values())
    return [own for own in chosen if own]
