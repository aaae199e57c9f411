"""The cells of a pandas frame or a Parquet file, so that they follow the same rules as any other table."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vppdecomp.formats.limits import MAX_FILE_BYTES, MAX_TABLE_CELLS, MAX_TABLE_COLUMNS
from vppdecomp.formats.tables.context import Context
from vppdecomp.formats.tables.grid import CellGrid

_TEXT = pa.large_string()


def read_parquet(data: bytes, context: Context) -> CellGrid:
    import pyarrow.parquet as pq

    try:
        described = pq.ParquetFile(pa.BufferReader(data))
        sizes = described.metadata
        context.check_limit(sizes.num_rows * sizes.num_columns, MAX_TABLE_CELLS, "cells")
        unpacked = sum(sizes.row_group(group).total_byte_size for group in range(sizes.num_row_groups))
        context.check_limit(unpacked, MAX_FILE_BYTES, "unpacked bytes")
        kinds = {field.name: field.type for field in described.schema_arrow}
        flat = [name for name, kind in kinds.items() if _is_flat(kind)]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat)
        table = file.read(columns=flat, use_threads=False)
        context.check_limit(sum(map(_text_bytes, table.columns)), MAX_FILE_BYTES, "unpacked bytes")
        frame = table.to_pandas(use_threads=False)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise context.fault(f"is not a readable Parquet file ({error!s:.80}); write it again") from None
    return read_frame(frame, context, "Parquet")


def _is_flat(kind: pa.DataType) -> bool:
    return not (pa.types.is_nested(kind) or pa.types.is_fixed_size_binary(kind))


def _text_bytes(column: pa.ChunkedArray) -> int:
    """A long text that is stored once may stand in every row."""
    if not pa.types.is_dictionary(column.type):
        return 0
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(length).as_py() or 0 for length in lengths)


def read_frame(data: Any, context: Context, form: str = "in memory") -> CellGrid:
    frame = _with_index_as_columns(pd.DataFrame(data))
    height, width = frame.shape
    context.check_limit(width, MAX_TABLE_COLUMNS, "columns")
    context.check_limit(height * width, MAX_TABLE_CELLS, "cells")
    if not frame.size:
        raise context.fault("holds no data; give a table with at least one value")
    kinds = list(frame.dtypes)
    is_numeric = np.array([getattr(kind, "kind", "O") in "fiu" for kind in kinds])
    if all(kind == np.float64 for kind in kinds):
        body = _texts(pd.Series(frame.to_numpy().ravel()))
    else:
        by_column = pa.concat_arrays([_texts(column) for _, column in frame.items()])
        body = by_column.take(np.arange(frame.size).reshape(width, height).T.ravel())
    names = pa.array([_name(name) for name in frame.columns], _TEXT)
    return CellGrid(
        cells=pc.utf8_trim_whitespace(pa.concat_arrays([names, body, pa.array([""], _TEXT)])),
        offsets=np.arange(height + 2) * width,
        lines=np.arange(height + 1),
        facts={"format": form},
        is_number=np.concatenate([np.zeros(width, bool), np.tile(is_numeric, height), [False]]),
        is_frame=True,
        zones={column: str(kind.tz) for column, kind in enumerate(kinds) if getattr(kind, "tz", None)},
    )


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.TimedeltaIndex):
        frame = frame.set_axis(frame.index.total_seconds().rename("seconds"))
    if frame.index.names == [None] and pd.api.types.is_numeric_dtype(frame.index):
        return frame
    levels = frame.index.to_frame(index=False)
    levels.columns = [name or "" for name in frame.index.names]
    return pd.concat([levels, frame.reset_index(drop=True)], axis=1)


def _name(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(str(part).removesuffix(" 00:00:00") for part in parts)


def _texts(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        in_utc = _texts(column.dt.tz_convert(None))
        return pc.replace_substring_regex(in_utc, "([0-9])$", r"\1Z")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiuM":
        values = (
            column.dt.round("s").to_numpy("datetime64[s]") if column.dtype.kind == "M" else column.to_numpy()
        )
        return pa.array(values, from_pandas=True).cast(_TEXT).fill_null("")
    absent = column.isna().to_numpy()
    texts = ["" if gone else str(value) for value, gone in zip(column.tolist(), absent, strict=True)]
    return pa.array(texts, _TEXT)
