"""Dates and times in their usual spellings, without guessing."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from dateutil.parser import parserinfo

DATE_ORDERS = ("auto", "dmy", "mdy", "ymd")
_CLOCK = re.compile(
    r"(?:^|[\sT_,-])(\d{1,2}):(\d{1,2})(?::(\d{1,2}(?:[.,]\d*)?))?\s*([ap]\.?m\.?)?\s*"
    r"(?:z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?$",
    re.I,
)
_COMPACT = re.compile(r"(\d{8})[T_ ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)Z?")
_NAMES = parserinfo()


def split_time(text: str) -> tuple[str, float, bool]:
    """The date part, the UTC seconds after its midnight, and whether seconds were given."""
    text = text.strip()
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}".format(*compact.groups())
    clock = _CLOCK.search(text)
    if not clock:
        raise ValueError(f"{text!r} has no time of day in UTC; write it as 2020-01-31T12:34:56.7")
    hour, minute = int(clock[1]), int(clock[2])
    second = float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 23) or minute > 59 or second >= 61:
        raise ValueError(f"{text!r} is not a time of day")
    if clock[4]:
        hour = hour % 12 + (12 if clock[4][0].lower() == "p" else 0)
    zone_s = int(clock[6] or 0) * 3600 + int(clock[7] or 0) * 60
    seconds = hour * 3600 + minute * 60 + second - (-zone_s if clock[5] == "-" else zone_s)
    return text[: clock.start()].strip(" ,"), seconds, clock[3] is not None


def _readings(date: str) -> dict[str, float]:
    """Midnight of the date under each order of day, month and year that it allows."""
    if date.isdigit() and len(date) in (6, 8):
        parts, orders = [date[:-4], date[-4:-2], date[-2:]], ["ymd"]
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


def midnight_s(date: str, orders: Iterable[str]) -> float:
    """Midnight of a date, which must mean one day under all the orders still possible."""
    readings = _readings(date)
    if not readings:
        raise ValueError(f"{date!r} is not a date; write it as 2020-01-31")
    days = {readings[order] for order in orders if order in readings} or set(readings.values())
    if len(days) > 1:
        raise ValueError(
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


def after_s(origin_s: float, time_of_day_s: float) -> float:
    """The moment nearest the origin that has this time of day, so that picks may pass midnight."""
    return origin_s + (time_of_day_s - origin_s + 43200) % 86400 - 43200
