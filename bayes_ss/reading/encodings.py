"""From bytes to text: byte-order marks, UTF-16 without one, and Windows code pages."""

import codecs
import re

from bayes_ss.errors import DataError
from bayes_ss.messages import keyword
from bayes_ss.reading.grid import Remarks

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_WINDOWS = [*_LATIN, "cp1251", "cp1253", "cp1255", "cp1256"]
_OTHERS = ["cp932", "gb18030", "cp949", "big5", "cp866", "koi8-r", "cp850", "mac-roman"]
# Accented letters alone or in pairs, among ASCII and the usual symbols of Windows-1252.
_WESTERN = re.compile(
    rb"(?:[\x00-\x7f\x80\x85\x91-\x97\xa0\xa3\xa5\xa9-\xab\xb0\xb2\xb3\xb5\xba\xbb\xbf]"
    rb"|[\xc0-\xff](?![\xc0-\xff])|[\xc0-\xff]{2}(?=[a-zA-Z])|(?<=[a-zA-Z])[\xc0-\xff]{2})*+"
)
# Words in the letters of Windows-1251, each in capitals or with at most its first one.
_CYRILLIC = re.compile(
    rb"(?:(?:[\xc0-\xdf\xa8\xb2]+|[\xc0-\xdf\xa8\xb2]?[\xe0-\xff\xb8\xb3\xbf\xba]+)"
    rb"(?![\xc0-\xffa-zA-Z])|[\x00-\x7f\x88\x96\x97\xa0\xab\xb0\xb9\xbb])*+"
)
# The whole words for roubles, thousands, millions and billions.
_RUSSIAN_UNIT = re.compile(
    rb"(?<![\xc0-\xff])(?:\xf0\xf3\xe1|\xf2\xfb\xf1|\xec\xeb\xed|\xec\xeb\xf0\xe4)(?![\xc0-\xff])"
)


def _expected(text: bytes) -> tuple[str, list[str], float]:
    """The commonest page for text of this look, its rivals, and how much better they must score.

    A header of a few letters is too little for a statistical detector alone.
    """
    if _WESTERN.fullmatch(text):
        return "cp1252", _LATIN, 1.3
    if _CYRILLIC.fullmatch(text) and _RUSSIAN_UNIT.search(text):
        return "cp1251", ["cp1251"], 1
    if _CYRILLIC.fullmatch(text) and re.search(rb"[\xc0-\xdf]", text):
        return "cp1251", ["cp1251", "cp1253"], 3
    return "cp1251", _WINDOWS + _OTHERS, 1.3


def _code_page(data: bytes) -> str:
    import chardet

    # Rows that differ only in their digits would outweigh the header.
    lines = re.sub(rb"\xa0?[\d.,;\t\"-]+", b" ", data[:1_000_000]).splitlines()
    text = b"\n".join(line for line in dict.fromkeys(lines) if not line.isascii())
    usual, choices, margin = _expected(text)
    if usual == "cp1252" and re.search(rb"(?:\d|\b[Nn])\.?[\xaa\xba]", data[:1_000_000]):
        return usual  # the sign of an ordinal, which is a letter in the other pages
    if re.search(rb"\d\xa0\d", data):  # a no-break space between thousands
        choices = [choice for choice in choices if choice in _WINDOWS]
    guesses = chardet.detect_all(text, ignore_threshold=True, include_encodings=choices)
    scores = {codecs.lookup(name).name: g["confidence"] for g in guesses if (name := g["encoding"])}
    best = max(scores, key=scores.__getitem__, default=usual)
    same = text.decode(best, "replace") == text.decode(usual, "replace")
    return usual if same or scores.get(best, 0) < margin * scores.get(usual, 0) else best


def _is_mostly_utf8(data: bytes) -> bool:
    """Text in a code page makes few valid sequences by chance."""
    text = data[:1_000_000].decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= 3 * max(broken, 1)


def _encoding(data: bytes, remarks: Remarks) -> str:
    start = data[:4000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if re.search(rb"[\x00-\x08]", start):
        raise DataError("The file is not text, Excel or Parquet. Save it as CSV or .xlsx.")
    if data.isascii():
        return "utf-8"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if _is_mostly_utf8(data):
            return "utf-8"  # so that the row is reported, and the others are not garbled
        encoding = _code_page(data)
        remarks.notes.append(
            f"The text is not UTF-8, and is read as {encoding}. If names look wrong, pass "
            "another, as in " + keyword("encoding", "cp1250") + "."
        )
        return encoding
    return "utf-8"


def decode(data: bytes, encoding: str | None, remarks: Remarks) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _encoding(data, remarks)
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise DataError(
            f"Row {line} is not {encoding} text. Save the file as UTF-8, or name its encoding, "
            "as in " + keyword("encoding", "cp1251") + "."
        ) from None
