"""Text and numbers as people and spreadsheets save them."""

import codecs
import re
from contextlib import suppress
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
_PLAIN = {0xA0: " ", 0x202F: " ", 0x3000: " ", 0x2212: "-", 0xFEFF: "", 0x200B: "", 0x1A: ""}
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_DECIMAL = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_PART = r"(\d+(?:[.,]\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([+-]?)(\d+)\s*[°ºd:\s-]\s*{_PART}(?:\s*['′’m:\s-]\s*{_PART})?\s*['′’\"″”]*"
)
_FLAGGED = re.compile(
    rf"[(~]?\s*(?:m[a-z_]{{0,4}}\s*[=:]?\s*)?({_DECIMAL})\s*\)?\s*"
    rf"(?:(?:±|\+/-)\s*{_DECIMAL})?\s*\(?([a-z_*?]{{0,5}})\)?"
)
# The two-byte characters that make up nearly all running text in each East Asian code page.
_COMMON = {
    "cp932": rb"[\x81-\x98].",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
}


def _east_asian(raw: bytes) -> str:
    """The two-byte code page in which the text is ordinary; empty if there is none."""
    words = re.search(rb"(?:[\x81-\xfe][\x40-\xfe]){2}|\x81|\xa1[\xa1-\xfe]", raw)
    if not words or not re.search(rb"[\x80-\xa7\xa9-\xb7\xba-\xbf]", raw):  # else Cyrillic fits
        return ""
    characters = re.findall(rb"(?s)[\x80-\xff].", raw)
    for encoding, common in _COMMON.items():
        if sum(bool(re.match(common, c)) for c in characters) >= 0.75 * len(characters):
            with suppress(UnicodeDecodeError):
                codecs.getincrementaldecoder(encoding)().decode(raw)
                return encoding
    return ""


def encoding_of(raw: bytes) -> str:
    """The encoding that the bytes mark, else UTF-8, else the likeliest code page."""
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
        text = raw[:200_000].decode(errors="replace")
        if 0 < 5 * text.count("\ufffd") < sum(character > "\x7f" for character in text):
            return "utf-8"  # with a stray byte
        if encoding := _east_asian(raw[:200_000]):
            return encoding
        # Statistics fail on a few words, but only Cyrillic has whole words of high bytes.
        if re.search(rb"[\xc0-\xff]{4}", raw):
            return "cp1251"
        guess = from_bytes(raw, cp_isolation=["cp1252", "cp1250", "cp1251"]).best()
        return guess.encoding if guess else "cp1252"
    return "utf-8"


def decode(raw: bytes) -> str:
    """Text with plain newlines, spaces, digits and signs."""
    text = raw.decode(encoding_of(raw), errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.translate(_PLAIN)


def number(text: str) -> float:
    """A number with a decimal point or comma; NaN if the cell is empty."""
    if text.strip().lower() in MISSING:
        return nan
    if not re.fullmatch(_DECIMAL, text.strip(), re.I):
        raise ValueError(f"{text!r} is not a number")
    return float(text.replace(",", "."))


def flagged_number(text: str) -> tuple[float, str]:
    """A bulletin's number, as in 5.2F, ML 3.7 or 800 m, and the letters that follow it."""
    if match := _FLAGGED.fullmatch(text.strip().lower()):
        return number(match[1]), match[2]
    return number(text), ""


def degrees(text: str, hemispheres: str) -> float:
    """A coordinate in decimal degrees, or in degrees, minutes and perhaps seconds.

    ``hemispheres`` is "ns" or "ew", the letters that may give its sign.
    """
    plain = text.strip().lower()
    if plain in MISSING:
        return nan
    letters = re.findall(f"[{hemispheres}]", re.sub(r"\de[+-]\d", "", plain))
    if len(letters) == 1:  # it may stand before, after, or between degrees and minutes
        plain = plain.replace(letters[0], " ").strip()
        packed = re.fullmatch(r"(\d{2,3})(\d\d[.,]\d+)", plain)  # 4511.66N
        plain = " ".join(packed.groups()) if packed else plain
    if re.fullmatch(_DECIMAL, plain.rstrip("°º *")):
        value = number(plain.rstrip("°º *"))
    elif (parts := _SEXAGESIMAL.fullmatch(plain)) and max(
        number(parts[3]), number(parts[4] or "0")
    ) <= 60:
        value = int(parts[2]) + number(parts[3]) / 60 + number(parts[4] or "0") / 3600
        value = -value if parts[1] == "-" else value
    else:
        raise ValueError(f"{text!r} is not a number of degrees")
    if letters in (["n"], ["s"], ["e"], ["w"]) and value < 0:
        raise ValueError(f"{text!r} has both a sign and a hemisphere")
    return -value if letters in (["s"], ["w"]) else value


def require_place(latitude: float, longitude: float) -> tuple[float, float]:
    """Checked coordinates in degrees, with longitude from -180 to 180."""
    if abs(latitude) > 90 or abs(longitude) > 360:
        swapped = abs(longitude) <= 90 and abs(latitude) <= 360
        hint = "latitude and longitude may be swapped" if swapped else "give decimal degrees"
        value, what = (latitude, "latitude") if abs(latitude) > 90 else (longitude, "longitude")
        raise ValueError(f"{value:g} is no {what}; {hint}")
    return latitude, longitude - 360 if longitude > 180 else longitude


def position(latitude_text: str, longitude_text: str) -> tuple[float, float]:
    """Checked coordinates from two cells."""
    return require_place(degrees(latitude_text, "ns"), degrees(longitude_text, "ew"))
