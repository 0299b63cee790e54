"""What the fixed columns of HYPO71 and Hypoinverse have in common."""

import re
from datetime import UTC, datetime
from math import nan

TWO = r"[ \d]\d"
DAY = r"(?P<month>[ 0][1-9]|1[0-2])(?P<day>[ 0][1-9]|[12]\d|3[01])"
CLOCK = rf"(?P<hour>[ 0-2]\d|  )(?P<minute>{TWO})"
UNREAD = "Lines that cannot be read are left out"


def fixed(text: str, decimals: int = 0) -> float:
    """A Fortran field, whose decimal point may be implied; NaN if it is blank."""
    if not text.strip():
        return nan
    return float(text) / (1 if "." in text else 10**decimals)


def minute_s(card: re.Match[str]) -> float:
    """The start of the minute from which a card counts its seconds."""
    year, month, day, hour, minute = (
        int(card[name].strip() or 0) for name in ("year", "month", "day", "hour", "minute")
    )
    if year < 100:
        year += 2000 if year < 60 else 1900
    return datetime(year, month, day, tzinfo=UTC).timestamp() + 3600 * hour + 60 * minute


def position(card: re.Match[str], decimals: int, usual: str = "NW") -> tuple[float, float]:
    """Latitude and longitude from degrees and minutes. ``usual`` stands in for missing letters."""
    angles_deg = []
    for axis, side, default, most_deg in (
        ("lat", "ns", usual[0], 90),
        ("lon", "ew", usual[1], 360),
    ):
        minutes = fixed(card[f"{axis}_min"], decimals)
        angle_deg = int(card[axis].strip() or 0) + minutes / 60
        if not (minutes <= 60 and angle_deg <= most_deg):
            raise ValueError("its degrees or minutes are out of range")
        if ((card[side] or "").strip(" -").upper() or default) in "SW":
            angle_deg = -angle_deg
        angles_deg.append(angle_deg)
    latitude, longitude = angles_deg
    if abs(longitude) > 180:
        longitude = (longitude + 180) % 360 - 180
    return latitude, longitude
