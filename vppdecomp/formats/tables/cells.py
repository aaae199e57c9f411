"""What one cell looks like: a number, a date, a time of day, a hole or a word."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum

from vppdecomp.formats.tables.clocks import parse_clock
from vppdecomp.formats.tables.dates import DATE, WEEKDAY
from vppdecomp.formats.tables.units import is_unit

# These patterns run in both Python and Arrow, so they keep to what RE2 knows.
MISSING = (
    r"(?i:|-+|–|—|\?|\.+|n/?[ae]\.?|n\.[aev]\.?|-?nan|nat|<na>|null|none|nil|missing|k\.a\.|"
    r"#(?:n/a|nv|div/0!|value!|wert!|ref!|num!|name\?|null!))"
)
DIGITS = r"[-+]?[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?"

_MISSING = re.compile(MISSING)
_DIGITS = re.compile(DIGITS)
_STAMP = re.compile(f"{WEEKDAY}(?:{DATE})(?:(?:, |[ T:_])[^,;|\t]*)?")
_DRESSED = re.compile(r"([-+]?)([$€£¥]?) ?([-+]?[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?)(-?) ?(.*)")
_GROUP_MARK = re.compile(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))")
_MINUS = str.maketrans("−–‒‑", "----")
_ROWS_ABOVE_A_LEGEND = 3


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    STAMP = "stamp"
    CLOCK = "clock"
    TEXT = "text"


VALUE_KINDS = (Kind.NUMBER, Kind.STAMP, Kind.CLOCK)


def kind_of(text: str) -> Kind:
    if _MISSING.fullmatch(text):
        return Kind.MISSING
    if len(text) > 100:
        return Kind.TEXT
    if _STAMP.fullmatch(text.replace("\xa0", " ")) and not text.isdigit():
        return Kind.STAMP
    if _DIGITS.fullmatch(text) or undress(text) or is_infinite(text):
        return Kind.NUMBER
    return Kind.CLOCK if parse_clock(text) else Kind.TEXT


def is_infinite(text: str) -> bool:
    return text.lower().lstrip("+-") in ("inf", "infinity", "∞")


def undress(text: str) -> tuple[str, str] | None:
    """The signed digits and the unit of a number written as people do: (12.5), 12.5-, 1 234, $12, 3 kW."""
    text = unicodedata.normalize("NFKC", text[:100]).translate(_MINUS).removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    parts = _DRESSED.fullmatch(_GROUP_MARK.sub("", text))
    if not parts:
        return None
    sign, currency, digits, trailing_sign, unit = parts.groups()
    digits = trailing_sign + sign + digits
    return (digits, currency + unit) if _DIGITS.fullmatch(digits) and (not unit or is_unit(unit)) else None


def as_whole(text: str) -> str:
    """A whole number without the dress that a spreadsheet or pandas gave it, as in 1.0 or 1E+00."""
    found = re.fullmatch(r"\d{1,15}(?:[.,]0{1,2}|(?:\.\d+)?[eE]\+?0\d)?", text)
    return (
        f"{float(text.replace(',', '.')):.15g}" if found and not (text.isascii() and text.isdigit()) else text
    )


def lines_of_prose(lines: Sequence[str]) -> int:
    """How many of the last lines are mostly letters, below lines that are not. They may be a legend."""
    is_prose = (sum(map(str.isalpha, line)) > 2 * sum(map(str.isdigit, line)) for line in reversed(lines))
    figures = 0
    for count, is_text in enumerate(is_prose, 1):
        figures = 0 if is_text else figures + 1
        if figures == _ROWS_ABOVE_A_LEGEND:
            return count - figures
    return 0


def words(name: str) -> list[str]:
    """The words of a name in lower case, however they were joined."""
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z][a-z]|UTC|GMT)|(?<=UTC|GMT)(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)
    )
    return re.findall(r"[^\W_]+", spaced.casefold())


def key(name: str) -> str:
    """A name without what people vary in it: case, spaces, punctuation and the form of its accents."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"(?<![0-9])[\W_]+|[\W_]+(?![0-9])", "", plain) or plain.strip()
