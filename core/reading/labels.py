"""Columns of words: statuses, categories, policy numbers and covariates."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from lapsekit.basics.arrays import Floats
from lapsekit.basics.errors import InputError
from lapsekit.reading.column import matches
from lapsekit.reading.dates import dates
from lapsekit.reading.headers import plain
from lapsekit.reading.numbers import numbers, share_of_numbers
from lapsekit.reading.sheet import Sheet

BLANK = "(missing)"
ERROR_IN_COVARIATE = "error_value"
_TRUTH = {
    **dict.fromkeys(["true", "wahr", "vrai"], "True"),
    **dict.fromkeys(["false", "falsch", "faux"], "False"),
}


def coded(codes: Any, levels: Any) -> "pd.Categorical":
    return pd.Categorical.from_codes(codes, pd.Index(levels))


def categories(sheet: Sheet, header: str) -> "pd.Categorical":
    """The texts as they stand, with blanks as a level of their own."""
    column = sheet.columns[header].distinct
    texts = [" ".join(text.split()) or BLANK for text in column.texts.to_pylist()]
    if len(texts) < 10 and all(text.casefold() in _TRUTH or text == BLANK for text in texts):
        texts = [_TRUTH.get(text.casefold(), text) for text in texts]
    level_of, levels = pd.factorize(np.array(texts, dtype=object), sort=True)
    sheet.understood[header] = f"category ({len(levels):,} level{'s' * (len(levels) > 1)})"
    folded = (
        pd.Series(levels[:1000])
        .str.normalize("NFKC")
        .str.casefold()
        .str.replace(r"\s|\.$", "", regex=True)
    )
    if (alike := levels[:1000][folded == folded[folded.duplicated()].min()]).size:
        message = (
            f"In '{header}', '{alike[0]}' and '{alike[1]}' are different levels. If they are one, "
            "spell them alike."
        )
        sheet.note("similar_levels", header, message, "warning")
    return coded(column.by_row(level_of.astype(np.int32)), levels)


def identifiers(sheet: Sheet, header: str) -> Any:
    """Texts, so that leading zeros stay."""
    column = sheet.columns[header]
    sheet.understood[header] = "text"
    return pd.arrays.ArrowExtensionArray(
        column.texts if column.codes is None else pc.take(column.texts, column.codes)
    )


def choices(
    sheet: Sheet, header: str, usual: Mapping[str, str], given: Mapping[str, str], flag: str | None
) -> "pd.Categorical":
    """Each row's meaning. `usual` has the words for each meaning, and `given` the user's labels."""
    meanings = {
        plain(word): meaning for meaning, said in usual.items() for word in (meaning, *said.split())
    }
    stated = {label.strip().casefold(): meaning for label, meaning in given.items()}
    sheet.refuse_errors(header)
    column, known = sheet.columns[header].distinct, list(usual)
    texts = [text or BLANK for text in column.texts.to_pylist()]
    found = [stated.get(text.casefold()) or meanings.get(plain(text)) for text in texts]
    positions = np.array([known.index(each) if each in known else -1 for each in found], np.int8)
    if (positions < 0).any():
        counts = pd.Series(
            column.by_row(np.array(texts, dtype=object))[column.by_row(positions < 0)]
        ).value_counts()
        listed = ", ".join(
            f"'{str(label)[:40]}' ({count:,})" for label, count in counts.head(10).items()
        )
        how = f"Map each with {flag} LABEL=MEANING, where the meaning is" if flag else "Write"
        fix = f"Unknown: {listed}. {how} one of {', '.join(known)}."
        sheet.refuse(header, column.by_row(positions < 0), "is not known", fix, flag)
    pairs = sorted(set(zip(texts, map(str, found), strict=True)))
    sheet.understood[header] = "; ".join(f"{text} = {meaning}" for text, meaning in pairs[:12])
    return coded(column.by_row(positions), known)


def covariate(sheet: Sheet, header: str) -> "Floats | pd.Categorical":
    """Numbers where every filled cell is one. Codes with a leading zero stay categories."""
    column = sheet.columns[header]
    if (errors := sheet.errors(header)).any():
        problem = "is a spreadsheet's error value, so default models leave the column out"
        message = sheet.describe(header, sheet.index[errors].to_list(), problem, "Repair the cell.")
        sheet.note(ERROR_IN_COVARIATE, header, message, "warning")
        return categories(sheet, header)
    share, other = share_of_numbers(sheet, header)
    if share == 1 and (column.is_numeric or not matches(column.texts, "0[0-9]+").any()):
        return numbers(sheet, header)
    if 0.8 < share < 1:
        rows = sheet.index[other].to_list()
        message = sheet.describe(
            header,
            rows,
            "is not a number, so the column is read as categories",
            "Correct it if it is a slip.",
        )
        sheet.note("mostly_numbers", header, message, "warning")
    elif not share and matches(column.texts[:20], ".*(19|20)[0-9]{2}.*").any():
        with suppress(InputError):  # then it is no column of dates
            position, days = pd.factorize(dates(sheet, header), sort=True)
            labels = [
                *np.datetime_as_string(days, "D").tolist(),
                *[BLANK] * int(position.min() < 0),
            ]
            return coded(position % len(labels), labels)
    return categories(sheet, header)
