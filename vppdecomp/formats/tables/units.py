"""Units of power, energy and price, and where files state them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from vppdecomp.formats.tables.context import Context, quoted
from vppdecomp.formats.tables.source import Quantity

_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MONEY = (
    r"(?![km]\$)[a-z]{0,2}\$|[€£¥₹₽₺₩₴₪₱円元원]|euros?|dollars?|pounds?|yen|yuan|rmb|rs|kr|zł|tl|kč|ft|lei|fr|"
    r"лв|руб|грн|eur|usd|gbp|chf|nok|sek|dkk|isk|pln|czk|huf|ron|bgn|hrk|rsd|try|uah|rub|aud|nzd|cad|jpy|cny|"
    r"inr|krw|twd|sgd|myr|thb|vnd|idr|php|brl|mxn|ars|clp|cop|pen|zar|ils|aed|sar"
)
_SPELLED_CENTS = r"(?:(?:euro?|€|us)[ -]?)?(?:cents?|cts?)|¢|pence|øre|öre|rappen"
_CENTS = rf"{_SPELLED_CENTS}|c€?|p|gbx|ore|rp|gr"
PRICE_WORDS = re.compile("pri[cxsj]|preis|cost|lb?mp")
_WATTS = r"([kmgt]?)w(?:[ -]?(hr?))?"
_POWER = re.compile(rf"{_WATTS}(?:_?el|e|ac)?(?:(?:/| per )(h|hour|(?:[0-9]+ ?)?[a-z][a-z -]*))?")
_PRICE = re.compile(
    rf"(?!(?:k?g|t)(?:co2)? ?/|[kmg]wh?\b)"
    rf"(?:(?P<money>(?:{_CENTS}|{_MONEY})\.?|[^\s/]*)(?: ?/ ?|(?:^| )per )|(?P<spaced>(?!. )(?:{_CENTS})|{_MONEY})\.? )"
    rf"(?P<prefix>[kmgt]?)w(?:[ -]?hr?)?(?:(?:/| per )(?:h|hour|(?P<block>block)))?"
)
_IN_NAME = re.compile(
    r"(?<!\S)(?:\S+(?: ?/ ?| per | ))?(?P<watts>[kmg]w(?:hr?)?(?:/h)?)(?!\S)", re.IGNORECASE
)
_OTHER = re.compile(r"%|m/s|km/h|°c|w/m2|k?wh/m2|hz|[km]?var?|p\.?u\.?")
_CURRENCY = re.compile(_MONEY)
_BEFORE_A_UNIT = r"\bin |\bunits?\W+|\beinheit\W+|[(\[]"
_GROUPED = re.compile(r"\(([^()]*)\)(?=/)")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,30})[)\]]")


@dataclass(frozen=True)
class ColumnUnit:
    text: str
    kind: Literal["power", "energy", "price", "other"]
    factor: float = 1.0
    """To MW, to MWh, or to money per MWh."""
    doubt: Literal["no money", "unknown money"] | None = None
    is_amount: bool = False
    """Whether values are sums over their intervals, as energy is, and the price of a whole block."""


def parse_unit(text: str) -> ColumnUnit | None:
    text = _GROUPED.sub(r"\1", text).strip("()[] ")
    plain = unicodedata.normalize("NFKC", text).lower()
    if _OTHER.fullmatch(plain):
        return ColumnUnit(text, "other")
    if power := _POWER.fullmatch(plain):
        prefix, hours, per = power.groups()
        is_energy = bool(hours) and per not in ("h", "hour")
        return ColumnUnit(text, "energy" if is_energy else "power", _MEGA[prefix], is_amount=is_energy)
    if price := _PRICE.fullmatch(plain):
        # Exchanges write pence as GBp.
        money = "p" if text.startswith("GBp") else (price["money"] or price["spaced"] or "").rstrip(".")
        is_cents = bool(re.fullmatch(_CENTS, money))
        factor = round(1e6 / _MEGA[price["prefix"]]) / (1e8 if is_cents else 1e6)
        unit = ColumnUnit(text, "price", factor, is_amount=bool(price["block"]))
        if is_cents or _CURRENCY.fullmatch(money):
            return unit
        return replace(unit, doubt="no money" if not money or PRICE_WORDS.search(money) else "unknown money")
    if re.fullmatch(_SPELLED_CENTS, plain.rstrip(".")):
        return ColumnUnit(text, "price", doubt="unknown money")
    # FR and KR are countries.
    return (
        ColumnUnit(text, "price") if _CURRENCY.fullmatch(plain) and text not in ("FR", "KR", "RS") else None
    )


def is_unit(text: str) -> bool:
    return parse_unit(text) is not None


def unit_in_name(name: str) -> ColumnUnit | None:
    """The unit in a name such as `Wind [kW]`, `wind_kw` or `price_ct_per_kwh`."""
    name = re.sub(r"(?<=\b[kKMG]) (?=Wh)", "", _GROUPED.sub(r"\1", unicodedata.normalize("NFKC", name)))
    if not re.search("[wW([]", name):
        return None
    for text in _BRACKETED.findall(name):
        if unit := parse_unit(text.removeprefix("in ")):
            return unit
    spaced = re.sub(r"[_,()\[\]]+|(?<=[a-z]{2})(?=[kKMG]Wh?(?![a-z]))", " ", name)
    for found in _IN_NAME.finditer(spaced):
        # The 500 kW of "turbine 500 kW" is a rating, and "KW 12" is a German calendar week.
        is_label = re.search(r"(?:^|\s)[0-9.]+ $", name[: found.start("watts")]) or re.match(
            "KW [0-9]", spaced[found.start("watts") :]
        )
        if not is_label and (unit := parse_unit(found[0]) or parse_unit(found["watts"])):
            return unit
    small = re.search(
        r"(?:power|energy|output|load|wind|pv|solar|leistung|^p)[ _](?:in )?(wh?)$", name, re.IGNORECASE
    )
    return parse_unit(small[1]) if small else None


def unit_in_label(text: str) -> ColumnUnit | None:
    """The unit in the name of a row. GW North is a place, and the 500 kW of a plant its rating."""
    return None if re.search(r"(?i)[0-9] ?[kmg]?w|^[kmg]w\b.", text) else unit_in_name(text)


def units_in_remarks(
    remarks: Sequence[str], name: str, others: Sequence[str]
) -> tuple[list[ColumnUnit], bool]:
    """What the lines around a table say about a column or else about the table, and whether they name it."""

    def entry(line: str, column: str) -> bool:
        return bool(column) and bool(re.match(rf"\W*{re.escape(column)} ?[:=,–-]", line))

    text = "\n".join(remarks)
    own = _units_after(rf"(?<!\w){re.escape(name)}(?: in |\W*: ?)", text)
    own = own or _units_after(_BEFORE_A_UNIT, "\n".join(line for line in remarks if entry(line, name)))
    if own:
        return own, True
    general = [line for line in remarks if not any(entry(line, other) for other in others)]
    return _units_after(_BEFORE_A_UNIT, "\n".join(general)), False


def _units_after(lead: str, text: str) -> list[ColumnUnit]:
    found = re.findall(rf"(?:{lead})([^\s,;()\[\]{{}}]+)", text, re.IGNORECASE)
    return list(
        {unit.text.lower(): unit for word in found if (unit := parse_unit(word.rstrip(".")))}.values()
    )


def choose_unit(
    stated: Iterator[ColumnUnit], name: str, quantity: Quantity, context: Context
) -> ColumnUnit | None:
    """The case's unit, or else the first that the file states, checked against the quantity."""
    own = next(stated, None)
    if context.source.unit is None:
        unit = as_meant(own, name, quantity)
    elif (unit := parse_unit(context.source.unit)) is None:
        if quantity != "plain":
            raise context.fault(f"unknown unit {quoted(context.source.unit)}; {_choices(quantity, context)}")
        return ColumnUnit(context.source.unit, "other")
    elif own and not own.doubt and (own.kind, own.factor) != (unit.kind, unit.factor) and quantity != "plain":
        context.note(f"read as {unit.text}, as the case says, though the file says {own.text}")
    if unit and not fits(unit, quantity):
        raise context.fault(
            f"column {quoted(name)} is in {unit.text}, which is no unit of {quantity}; "
            f"choose another with {context.setting('column')}, or {_choices(quantity, context)}"
        )
    if unit and unit.doubt and quantity == "price":
        _question_money(unit, context)
    return unit


def _question_money(unit: ColumnUnit, context: Context) -> None:
    """Prices per kWh are as often in hundredths as in whole units. Those per MWh hardly are."""
    per = {1e6: "Wh", 1e3: "kWh", 1e-3: "GWh"}.get(unit.factor, "MWh")
    cents = f"ct/{per if 'w' in unit.text.lower() else 'kWh'}"
    fix = (
        f"set {context.setting('unit', cents)} for hundredths of any currency, "
        f"or {context.setting('unit', f'EUR/{per}')} for whole units of any"
    )
    if unit.doubt == "unknown money":
        problem = f"the size of the unit {quoted(unit.text)} is not known"
        if not re.fullmatch(rf"(?![kmt](?:{_MONEY})).*mw.*", unit.text.lower()):
            raise context.fault(f"{problem}; {fix}")
        context.note(f"{problem}, so whole units were assumed; {fix}")
    elif unit.factor > 1 and not context.source.unit:
        context.note(f"{quoted(unit.text)} names no money, so whole units were assumed; {fix}")


def fits(unit: ColumnUnit, quantity: Quantity) -> bool:
    return quantity in ("plain", "power" if unit.kind == "energy" else unit.kind)


def as_meant(unit: ColumnUnit | None, name: str, quantity: Quantity) -> ColumnUnit | None:
    """The kWh of `price_kwh` is what the price is for, and engineers write `P / kW` for a power in kW."""
    if quantity == "price":
        if unit and unit.kind in ("power", "energy") and PRICE_WORDS.search(name.lower()):
            return ColumnUnit(f"per {unit.text}", "price", round(1e6 / unit.factor) / 1e6, "no money")
        return unit
    found = unit and re.fullmatch(r"(P|E|[A-Za-z][a-z]{3,}) ?/ ?(\w+)", unit.text)
    return (
        parse_unit(found[2]) if found and not re.match("cent|pence|euro|pri|pre", found[1].lower()) else unit
    )


def _choices(quantity: Quantity, context: Context) -> str:
    power = "W, kW, MW or GW, or to kWh, MWh or GWh for the energy in each interval"
    price = "EUR/MWh, $/kWh, ct/kWh or the like"
    return f"set {context.setting('unit')} to {power if quantity == 'power' else price}"


def describe(unit: ColumnUnit | None, quantity: Quantity) -> str:
    target = {"power": "MW", "price": "per MWh", "plain": ""}[quantity]
    if unit is None:
        return f"not stated, taken as {target}" if target else "not stated"
    if not target or (unit.factor == 1 and not unit.is_amount):
        return unit.text
    return f"{unit.text}{' in each interval' if unit.is_amount else ''}, converted to {target}"
