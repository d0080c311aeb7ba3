"""From the bytes of a text file to UTF-8."""

import codecs
import re

import pyarrow as pa

from lapsekit.basics.errors import Finding, InputError
from lapsekit.reading.format import FileFormat

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def as_utf8(name: str, content: bytes, format: FileFormat) -> tuple[bytes, list[Finding]]:
    """By its byte-order mark, else as UTF-8 if it is that, else as stated, else as Windows-1252."""
    stated, flag = format.encoding, format._flag("--encoding", "NAME")
    encoding = next((found for mark, found in _MARKS if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if encoding is None and max(even, odd) > min(len(content), 400) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is None and _is_utf8(content):
        return content.removeprefix(codecs.BOM_UTF8), []
    if not (encoding or stated):
        _refuse_mixed(name, content, flag)
    try:
        text = content.decode(encoding or stated or "cp1252")
    except UnicodeError:
        raise InputError(
            f"{name} is not text in {encoding or stated or 'UTF-8 or Windows-1252'}. Name its "
            f"code page with {flag}, or save it as UTF-8.",
            flag="--encoding",
        ) from None
    findings = []
    if not (encoding or stated) and (odd_one := re.search(r"[^\x00-\x7f]", text)):
        around = text[max(odd_one.start() - 12, 0) : odd_one.end() + 12]
        word = re.findall(r"\w*[^\x00-\x7f]\w*", around)[0]
        message = (
            f"{name} is not UTF-8, so it is read as Windows-1252, which gives '{word}'. If that "
            f"is wrong, give {flag}."
        )
        findings.append(Finding("encoding_assumed", None, message))
    return text.encode(), findings


def _refuse_mixed(name: str, content: bytes, flag: str) -> None:
    text = content.decode(errors="replace")
    if len(re.findall("[\\x80-\\u024f\u20ac]", text[: 2**20])) > text[: 2**20].count("\ufffd"):
        row = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{name}, row {row}: a character is not in UTF-8, as the rest are. Correct it, or "
            f"give {flag}.",
            flag="--encoding",
        )


def _is_utf8(content: bytes) -> bool:
    offsets = pa.array([0, len(content)], pa.int64()).buffers()[1]
    try:
        pa.Array.from_buffers(
            pa.large_string(), 1, [None, offsets, pa.py_buffer(content)]
        ).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
