"""Tables with a row for each hour and a column for each part of it."""

from dataclasses import replace

from vppdecomp.formats.tables.axis import Axis
from vppdecomp.formats.tables.columns import value_columns
from vppdecomp.formats.tables.context import Context, duration
from vppdecomp.formats.tables.source import Quantity
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.track import Track
from vppdecomp.formats.tables.undated import Horizon, read_track
from vppdecomp.formats.tables.units import unit_in_name
from vppdecomp.formats.tables.zones import HOUR


def minutes_track(table: Table, axis: Axis, quantity: Quantity, context: Context) -> Track:
    columns, count = axis.minutes, len(axis.minutes)
    span = f"{table.name(columns[0])} to {table.name(columns[-1])}"
    context.facts["column"] = f"{span}, within each hour"
    if table.name(columns[0]).isdigit():
        context.note(
            f"columns {span} were taken as the minutes of each hour; if they are scenarios, "
            f"set {context.setting('scenarios_in', 'columns')}"
        )
    if others := [column for column in value_columns(table, axis) if column not in columns]:
        context.note(
            f"left out column {table.names(others)}, beside the minutes {span}; to read it instead, "
            f"set {context.setting('column', table.name(others[0]))}"
        )
    if corner := unit_in_name(table.header[(axis.dates or axis.within)[0]]):
        table = replace(table, units=[unit or corner.text for unit in table.units])
    hours = read_track(table, axis, columns, quantity, Horizon(HOUR, None), context)
    if hours.step != HOUR:
        raise context.fault(
            f"columns {span} divide an hour, but the rows are {duration(hours.step)} apart; "
            f"name one in {context.setting('column')}"
        )
    return replace(
        hours,
        values=hours.values.reshape(-1, 1),
        step=HOUR // count,
        explain=lambda index, _: hours.explain(*divmod(index, count)),
    )
