"""Dates and times in their usual spellings, without guessing."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from math import isnan, nan

from dateutil.parser import parserinfo

DATE_ORDERS = ("auto", "dmy", "mdy", "ymd")
# Hours east of UTC. CST, IST, BST and their like name several zones, and are left out.
_ZONES = {"jst": 9, "kst": 9, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3, "wib": 7}
_ZONES |= {"nzst": 12, "nzdt": 13, "hst": -10, "pst": -8, "pdt": -7, "mdt": -6, "edt": -4}
_ZONES |= {"utc": 0, "gmt": 0, "ut": 0, "z": 0}
_OFFSET = r"([+-])\s*(\d\d?)(?::?(\d\d))?"
_CLOCK = re.compile(
    r"(?:^|[\sT_,-])(\d{1,2}):(\d{1,2})(?::(\d{1,2}(?:[.,]\d*)?))?\s*([ap]\.?m\.?)?\s*"
    rf"(\(?(?:{'|'.join(_ZONES)})?\s*(?:{_OFFSET})?\)?)$",
    re.I,
)
_COMPACT = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d)[T_ ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)Z?")
_EPOCH = re.compile(r"(1?\d{9})(?:[.,](\d*)|(\d{3}))?")  # seconds or milliseconds, until 2033
_DAY_OF_YEAR = re.compile(r"((?:19|20)\d\d)[-.,/: ]?(\d{3})")
_NAMES = parserinfo()


def zone_in(text: str) -> tuple[float | None, str]:
    """Seconds east of UTC of the zone that a heading or a time names, and the text without it.

    The offset is None if no zone is named, and NaN if one is named that could be several.
    """
    pattern = rf"(?i)(?:(?<![a-z])(?:utc|gmt|ut)\s*|^\s*|\(\s*){_OFFSET}\s*h?"
    if offset := re.search(pattern, text):
        zone_s = int(offset[2]) * 3600 + int(offset[3] or 0) * 60
        return (-zone_s if offset[1] == "-" else zone_s), text.replace(offset[0], "")
    for word in re.findall("[A-Za-z]+", text):
        if word.lower() in _ZONES:
            return _ZONES[word.lower()] * 3600, text.replace(word, "")
        if re.fullmatch("local|lt|(?!last)[a-z]{1,2}[sd]t", word.lower()):
            return nan, text.replace(word, "")
    return None, text


def split_time(text: str, zone_s: float = 0) -> tuple[str, float, bool]:
    """The date part, the UTC seconds after its midnight, and whether seconds were given.

    ``zone_s`` is the offset east of UTC of a time that names none of its own.
    """
    text = text.strip()
    if epoch := _EPOCH.fullmatch(text):
        return "1970-01-01", float(f"{epoch[1]}.{epoch[2] or epoch[3] or 0}"), True
    if compact := _COMPACT.fullmatch(text):
        date, hours, minutes, rest = compact.groups()
        text = f"{date} {hours}:{minutes}:{rest}"
    clock = _CLOCK.search(text)
    if not clock:
        raise ValueError(f"{text!r} has no time of day in UTC; write it as 2020-01-31T12:34:56.7")
    hour = int(clock[1])
    minute = int(clock[2])
    second = float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 23) or minute > 59 or second >= 61:
        raise ValueError(f"{text!r} is not a time of day")
    if clock[4]:
        hour = hour % 12 + (12 if clock[4][0].lower() == "p" else 0)
    own_s = zone_in(clock[5])[0]
    if own_s is None and isnan(zone_s):
        raise ValueError(f"the zone of {text!r} is not known; head its column as in time (UTC+8)")
    seconds = hour * 3600 + minute * 60 + second - (zone_s if own_s is None else own_s)
    return text[: clock.start()].strip(" ,"), seconds, clock[3] is not None


def _readings(date: str) -> dict[str, float]:
    """Midnight of the date under each order of day, month and year that it allows."""
    if ordinal := _DAY_OF_YEAR.fullmatch(date):
        day = datetime(int(ordinal[1]), 1, 1, tzinfo=UTC) + timedelta(int(ordinal[2]) - 1)
        return {"ymd": day.timestamp()} if day.year == int(ordinal[1]) else {}
    if date.isdigit() and len(date) in (6, 8):
        parts = [date[:-4], date[-4:-2], date[-2:]]
        orders = ["ymd"]
    else:
        parts = [p for p in re.findall(r"\d+|[^\W\d]{3,}", date) if _NAMES.weekday(p) is None]
        orders = ["ymd", "dmy", "mdy"]
    readings = {}
    for order in orders if len(parts) == 3 else []:
        value = dict(zip(order, parts))
        try:
            year = int(value["y"])
            if len(value["y"]) == 2:
                year += 2000 if year < 60 else 1900
            if year < 1900 or len(value["d"]) > 2:
                continue
            month = _NAMES.month(value["m"]) or int(value["m"])
            readings[order] = datetime(year, month, int(value["d"]), tzinfo=UTC).timestamp()
        except ValueError:
            continue
    return readings


class AmbiguousDate(ValueError):
    """Day and month could be either."""


def midnight_s(date: str, orders: Iterable[str]) -> float:
    """Midnight of a date, which must mean one day under all the orders still possible."""
    readings = _readings(date)
    if not readings:
        raise ValueError(f"{date!r} is not a date; write it as 2020-01-31")
    days = {readings[order] for order in orders if order in readings} or set(readings.values())
    if len(days) > 1:
        raise AmbiguousDate(
            f"in {date!r} day and month could be either; set date_order to dmy, mdy or ymd, "
            "or write dates as 2020-01-31"
        )
    return days.pop()


def possible_orders(dates: Iterable[str], date_order: str) -> set[str]:
    """The orders that fit a whole column: one 13/02/2020 settles every other row."""
    orders = {"ymd", "dmy", "mdy"} if date_order == "auto" else {date_order}
    for date in sorted(set(dates)):
        readings = _readings(date)
        if not readings or re.match(r"\d{4}", date):
            continue
        if not orders & set(readings):
            raise ValueError(f"{date!r} does not follow the order of the other dates or date_order")
        orders &= set(readings)
    return orders


def iso_time_s(text: str) -> float:
    """An ISO 8601 time, which is in UTC unless it says otherwise."""
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def after_s(origin_s: float, time_of_day_s: float) -> float:
    """The moment nearest the origin that has this time of day, so that picks may pass midnight."""
    return origin_s + (time_of_day_s - origin_s + 43200) % 86400 - 43200
