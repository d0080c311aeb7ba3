"""A lapse table in the files that other systems take."""

import json
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from lapsekit.basics.errors import InputError
from lapsekit.basics.files import check_writable, write_whole
from lapsekit.basics.spreadsheets import write_tables
from lapsekit.data.assumption import ASSUMPTION, RATE, YEAR, Assumption
from lapsekit.reading.xtbml import SEGMENT


def write_model_tables(path: Path, tables: Mapping[str, pd.DataFrame], ref: str) -> list[Path]:
    """As CSV or Excel, or the yearly lapse table alone as XTbML."""
    if path.suffix.lower() not in (".csv", ".xlsx", ".xml"):
        raise InputError(f"{path} must end in .csv, .xlsx or .xml.")
    if path.suffix.lower() != ".xml":
        return write_tables(path, tables)
    if list(tables) != [ASSUMPTION] or not {YEAR, RATE} <= set(tables[ASSUMPTION]):
        raise InputError("XTbML holds a lapse table by policy year, and nothing else. Write .xlsx.")
    check_writable(path)
    write_whole(path, _xtbml(Assumption(tables[ASSUMPTION]), ref))
    return [path]


def _xtbml(table: Assumption, ref: str) -> bytes:
    """A Table for each segment, whose description names it. The file is ASCII, for any reader."""
    root = Element("XTbML")
    about = {
        "TableIdentity": "0",
        "ProviderDomain": "none",
        "ProviderName": "lapsekit",
        "TableReference": f"The registered version {ref}",
        "ContentType": "Termination Voluntary",
        "TableName": ref,
        "TableDescription": "Yearly lapse rates by policy year, in the absence of other exits.",
        "Comments": "The rate of the last duration holds for all later ones.",
        "KeyWord": "Duration",
    }
    _with_texts(SubElement(root, "ContentClassification"), about)
    categories = table.categories
    for key, rows in (
        table.rows.groupby(categories, sort=False) if categories else [((), table.rows)]
    ):
        segment = json.dumps(dict(zip(categories, key, strict=True)))
        element = SubElement(root, "Table")
        described = {"ScalingFactor": "0", "DataType": "Floating Point", "Nation": "Not stated"}
        metadata = _with_texts(
            SubElement(element, "MetaData"), described | {"TableDescription": SEGMENT + segment}
        )
        axis = {
            "ScaleType": "Ordinal Date",
            "AxisName": "Duration",
            "MinScaleValue": "1",
            "MaxScaleValue": str(rows[YEAR].max()),
            "Increment": "1",
        }
        _with_texts(SubElement(metadata, "AxisDef", id="Duration"), axis)
        values = SubElement(SubElement(element, "Values"), "Axis")
        for year, rate in zip(rows[YEAR], rows[RATE], strict=True):
            SubElement(values, "Y", t=str(year)).text = repr(float(rate))
    indent(root)
    body: bytes = tostring(root, "us-ascii")
    return b'<?xml version="1.0" encoding="utf-8"?>\n' + body + b"\n"


#: The type codes that the SOA's own files give to these elements.
_CODES = {"ContentType": "5", "DataType": "2", "ScaleType": "2"}


def _with_texts(parent: Element, texts: Mapping[str, str]) -> Element:
    for tag, text in texts.items():
        SubElement(parent, tag, {"tc": _CODES[tag]} if tag in _CODES else {}).text = text
    return parent
