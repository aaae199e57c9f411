"""Sizes past which input is refused before memory is spent on it. All are far above real use."""

from decimal import Decimal

from vppdecomp.errors import InputError

MAX_CASE_BYTES = 10 * 2**20
MAX_NESTING = 100
"""Tables and lists within each other in a case. Much deeper ones would exhaust Python's stack."""
MAX_FILE_BYTES = 512 * 2**20
"""Of one table, on disk and, for a compressed format, once unpacked."""
MAX_TABLE_CELLS = 50_000_000
MAX_SHEET_CELLS = 10_000_000
MAX_TABLE_COLUMNS = 2_000_000
MAX_SERIES_VALUES = 20_000_000
"""Of one series on its regular grid: a year of two-second data fits."""
MAX_PERIODS = 100_000
MAX_SCENARIOS = 20_000_000
MAX_TREE_CELLS = 200_000_000
"""Leaves times stages."""


def check_limit(count: int, limit: int, what: str, place: str, fix: str) -> None:
    """Refuse `count` of `what` (a plural noun) if that is more than `limit`."""
    if count > limit:
        raise InputError(f"{place}: {large_number(count)} {what} exceed the limit of {limit:,}; {fix}")


def large_number(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"about {Decimal(count):.1e}".replace("+", "")


def table_count(count: int) -> int | float:
    """As a column of numbers can hold it."""
    return count if count < 10**15 else float(min(count, 10**308))
