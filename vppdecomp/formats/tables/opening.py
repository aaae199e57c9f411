"""Telling a file's format from its content, since names mislead."""

from vppdecomp.formats.tables.context import Context
from vppdecomp.formats.tables.delimited import read_delimited
from vppdecomp.formats.tables.frames import read_parquet
from vppdecomp.formats.tables.grid import CellGrid
from vppdecomp.formats.tables.workbook import read_workbook

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an old (xls) or password-protected workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed with gzip; unpack it",
    b"%PDF": "is a PDF document; download the data as CSV or xlsx",
}


def read_grids(data: bytes, context: Context) -> list[CellGrid]:
    """One grid, or one for each sheet that the case asks for."""
    for signature, problem in _UNREAD.items():
        if data.startswith(signature):
            raise context.fault(problem)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, context)
    if data.startswith(b"PAR1"):
        return [read_parquet(data, context)]
    return [read_delimited(data, context)]
