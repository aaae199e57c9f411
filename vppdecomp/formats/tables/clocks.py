"""Times of day, alone or as a range, with or without a mark for their zone."""

import re
import unicodedata
from typing import NamedTuple

from vppdecomp.formats.tables.dates import DAY

_TIME = (
    r"([0-9]{1,2})(?:[:.h]([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?|([0-9]{2})([0-9]{2})?)?"
    r"(?: ?([AaPp])\.?[Mm]\.?| ?Uhr)?"
)
_LABEL = r"Z|[A-Z]{3,4}(?:/[A-Z]{3,4})?|[A-Z][a-z]+/[A-Za-z_]+"
_OFFSET = r"(?:UTC|GMT)?[-+][0-9]{1,2}(?::?[0-9]{2})?"
_POINT = re.compile(rf"{_TIME}(?:[AB*]| ?[(\[]?({_OFFSET}|{_LABEL})[)\]]?(?: ?[(\[]?(?:{_LABEL})[)\]]?)?)?")
RANGE = r" (?:-|[aà]|[a-z]{2,5}) | ?(?:[–—~/→]|[-–=]*>|\.\.+) ?"
"""What stands between two times: a dash, an arrow, or a short word of any language."""
_RANGE = re.compile(f"(?:{RANGE})(?=[0-9])")
BLOCK = re.compile(r"(?<![0-9])([0-9]{2})(?::00)?[_-]([0-9]{2})(?::00)?$")
"""The hours at the end of a product's name, as in POS_04_08."""


class TimeOfDay(NamedTuple):
    seconds: int
    """Since midnight. 24:00 is a whole day."""
    mark: str
    """Offset or abbreviation of the zone."""
    length: int
    """Of the interval, or 0 if only one time is given."""


def parse_clock(text: str, *, dash_is_range: bool = True) -> TimeOfDay | None:
    """A time such as 13:15, 1:15 PM, 13:15+01:00, 13 - 14 or 13:15-13:30."""
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    parts = _RANGE.split(text)
    if len(parts) == 1 and dash_is_range:
        parts = text.split("-")
    start = _point(parts[0])
    if len(parts) == 1 or start is None:
        return start
    end = _point(parts[1]) if len(parts) == 2 else None
    if end is None:
        return None
    # A zone after a range holds for all of it. A season's mark may hold for its end alone.
    is_zone = "/" in end.mark or end.mark in ("UTC", "Z")
    return TimeOfDay(start.seconds, start.mark or end.mark * is_zone, (end.seconds - start.seconds) % DAY)


def are_blocks(labels: list[str]) -> bool:
    """Whether names end in hours that join up from midnight to midnight, as no ids would."""
    spans = {(int(found[1]), int(found[2]) or 24) for found in map(BLOCK.search, labels) if found}
    return len(spans) > 1 and {start for start, _ in spans} ^ {end for _, end in spans} == {0, 24}


def _point(text: str) -> TimeOfDay | None:
    found = _POINT.fullmatch(text.lstrip(" T,:_").rstrip())
    if not found:
        return None
    hour, minute, second, packed_minute, packed_second, half, mark = found.groups()
    hours, minutes = int(hour), int(minute or packed_minute or 0)
    seconds = float((second or packed_second or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (half and hours > 12):
        return None
    if half:
        hours = hours % 12 + (12 if half in "Pp" else 0)
    total = hours * 3600 + minutes * 60 + round(seconds)
    return TimeOfDay(total, mark or "", 0) if total <= DAY else None
