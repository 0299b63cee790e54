"""Text and numbers as people and spreadsheets save them."""

import codecs
import re
from math import nan

from charset_normalizer import from_bytes

MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-", "--", "?"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*°?\s*([nsew]?)", re.I)


def encoding_of(raw: bytes) -> str:
    """The encoding that the bytes mark, else UTF-8, else the likeliest Windows code page."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head[1::2].count(0) > len(head) / 4 > head[::2].count(0):
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4 > head[1::2].count(0):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        # Statistics fail on a few words, but only Cyrillic has whole words of high bytes.
        if re.search(rb"[\xc0-\xff]{4}", raw):
            return "cp1251"
        guess = from_bytes(raw, cp_isolation=["cp1252", "cp1250", "cp1251"]).best()
        return guess.encoding if guess else "cp1252"
    return "utf-8"


def decode(raw: bytes) -> str:
    """Text with plain newlines, spaces and minus signs."""
    text = raw.decode(encoding_of(raw), errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.translate({0xA0: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: "", 0x200B: "", 0x1A: ""})


def number(text: str, hemispheres: str = "") -> float:
    """A number with a decimal point or comma; NaN if the cell is empty.

    ``hemispheres`` is "ns" or "ew" where a letter may give the sign.
    """
    if text.strip().lower() in MISSING:
        return nan
    match = _NUMBER.fullmatch(text.strip())
    letter = match[2].lower() if match else ""
    if not match or letter not in hemispheres or (letter and match[1].startswith("-")):
        raise ValueError(f"{text!r} is not a number")
    value = float(match[1].replace(",", "."))
    return -value if letter in ("s", "w") else value
