"""Input past a limit is refused before memory is spent on it."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vppdecomp.errors import InputError
from vppdecomp.formats import limits

# Reads each file with 400 MB of address space to spare, and prints its fault.
UNDER_A_CAP = """
import resource, sys
from pathlib import Path
import psutil
from vppdecomp.formats.sources import Source, Sources
from vppdecomp.errors import InputError

sources = Sources(Path(sys.argv[1]))
sources.series(Source(file="small.parquet"), "data", "plain")
cap = psutil.Process().memory_info().vms + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for name in sys.argv[2:]:
    try:
        sources.series(Source(file=name), "data", "plain", step_minutes=1 / 60)
    except InputError as error:
        print(error)
"""


def sheet_with(xml_pieces):
    openpyxl.Workbook().save(empty := io.BytesIO())
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(empty) as old,
        zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as part:
                for piece in xml_pieces if "sheet1" in name else [old.read(name)]:
                    part.write(piece)
    return saved.getvalue()


def rows_xml(rows):
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    return [f'<worksheet xmlns="{namespace}"><sheetData>{rows}</sheetData></worksheet>'.encode()]


def write_oversized_files(folder):
    """File names, and what each has too much of."""
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    (folder / "commas.csv").write_text("a,b\n1,2\n" * 150 + "," * limits.MAX_TABLE_CELLS)
    (folder / "wide.csv").write_text("a,b\n1,2\n" * 150 + "," * 2 * limits.MAX_TABLE_COLUMNS)
    (folder / "ragged.csv").write_text("a," * 100_000 + "\n" + "1,2\n" * 1000)
    (folder / "counter.csv").write_text("period,a\n0,1\n1,1\n99999999999,1\n")
    (folder / "year.csv").write_text("time,a\n2025-01-01 00:00:00,1\n2025-01-01 00:00:02,1\n2125-01-01,1\n")
    (folder / "coarse.csv").write_text(
        "time,a\n" + "".join(f"{np.datetime64('2020-01-01') + n},1\n" for n in range(999))
    )
    with zipfile.ZipFile(folder / "packed.xlsx", "w") as packed:
        packed.writestr("xl/workbook.xml", "")
        packed.getinfo("xl/workbook.xml").file_size = limits.MAX_FILE_BYTES + 1
    corners = "".join(f'<row r="{n}"><c r="XFD{n}"/></row>' for n in range(1, 2000))
    (folder / "corners.xlsx").write_bytes(sheet_with(rows_xml(corners)))
    (folder / "deep.xlsx").write_bytes(sheet_with(rows_xml('<row r="2000000000"><c><v>1</v></c></row>')))
    nothing = pa.chunked_array([pa.nulls(2**20, pa.int8())] * (limits.MAX_TABLE_CELLS // 2**20 + 1))
    pq.write_table(pa.table({"a": nothing}), folder / "long.parquet")
    repeated = pa.DictionaryArray.from_arrays(np.zeros(10**5, np.int32), ["x" * 10**5])
    pq.write_table(pa.table({"a": repeated}), folder / "text.parquet", write_statistics=False)
    return {
        "huge.csv": "bytes",
        "commas.csv": "cells",
        "wide.csv": "columns",
        "ragged.csv": "cells",
        "counter.csv": "steps",
        "year.csv": "steps of 2 s",
        "coarse.csv": "steps of 1 s",
        "packed.xlsx": "unpacked bytes",
        "corners.xlsx": "cells of a sheet",
        "deep.xlsx": "rows",
        "long.parquet": "cells",
        "text.parquet": "unpacked bytes",
    }


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_oversized_files_are_refused_under_a_cap_on_memory(tmp_path):
    pq.write_table(pa.table({"a": [1.0]}), tmp_path / "small.parquet")
    expected = write_oversized_files(tmp_path)
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, tmp_path, *expected], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    for (name, what), fault in zip(expected.items(), run.stdout.splitlines(), strict=True):
        assert fault.startswith(name) and f" {what}" in fault and "exceed the limit of" in fault, fault
        (tmp_path / name).unlink()


def test_a_limit_lets_real_use_pass_and_names_the_fix():
    limits.check_limit(1_000_000, limits.MAX_SCENARIOS, "scenarios", "case.toml", "sample fewer")
    with pytest.raises(InputError, match=r"case\.toml: about 1\.0e5000 scenarios exceed .*; sample fewer"):
        limits.check_limit(10**5000, limits.MAX_SCENARIOS, "scenarios", "case.toml", "sample fewer")


def test_too_many_periods_are_refused(read):
    with pytest.raises(InputError, match="periods exceed the limit"):
        read("a\n1\n", needs={"periods": limits.MAX_PERIODS + 1})
