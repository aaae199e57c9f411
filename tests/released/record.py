"""Records what a release stores and offers. It replaces nothing.

Run it once, with that release on the PYTHONPATH, and its commit as the argument.

The cases are cut from the bundled ones, whose series are seeded and synthetic. Folders are kept as the release wrote
them, but for the path of a Pyomo module, which is made relative.
"""

import json
import os
import socket
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
import tomli_w

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from released_work import RUNS, STUDIES, case_of, interface  # noqa: E402

import vppdecomp  # noqa: E402


def cut(name, tables, **changes):
    folder = vppdecomp.new_case(name, f"cases/{name}")
    for file, rows in tables.items():
        rows(pd.read_csv(folder / file)).to_csv(folder / file, index=False)
    settings = tomllib.loads((folder / "case.toml").read_text())
    for key, value in changes.items():
        settings[key] = settings[key] | value if isinstance(value, dict) else value
    (folder / "case.toml").write_text(tomli_w.dumps(settings))


def make_cases():
    def noon(columns):
        return lambda table: table.iloc[10:13, : 1 + columns].assign(**{table.columns[0]: range(3)})

    def until(day, since="2030"):
        return lambda table: table[(since <= table["time"]) & (table["time"] < day)]

    cut("vpp", {"price.csv": noon(2), "wind.csv": noon(2), "pv.csv": noon(1)}, horizon={"periods": 3})
    history = {
        "history": {"start": "2030-05-01", "end": "2030-05-02"},
        "combine": "product",
        "reduce": {"price": 2, "wind": 2, "pv": 1},
    }
    days = dict.fromkeys(("prices.csv", "generation.csv"), until("2030-05-06"))
    cut("vpp-history", days, scenarios=history, thermal=[], battery=[])
    Path("cases/vpp-history/june.toml").unlink()
    cut("balancing", {"series.csv": lambda table: table[:4]}, horizon={"periods": 4}, tree={"leaves": 4})
    for name in ("throughput", "aggregated"):
        cut(name, {"hourly.csv": lambda table: table[:3], "five_minute.csv": lambda table: table[:36]})
    series = {"hourly.csv": until("2030-07-05", "2030-06-30"), "signal.csv": lambda table: table[::300]}
    calls = [{"day": "2030-07-04", "start": 16}]
    cut("multimarket", series, horizon={"signal_seconds": 600}, history={"days": 3}, call=calls)
    cut("farmer", {})
    cut("reservoir", {}, arguments={"branching_factors": [2, 2]})


def anonymous(entry):
    plain = entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)
    return None if "__pycache__" in entry.name else plain


def require_no_trace(folder):
    traces = [str(folder), str(HERE.parents[1]), sys.prefix, tempfile.gettempdir(), socket.gethostname()]
    for file in (file for file in folder.rglob("*") if file.is_file() and file.suffix != ".pyc"):
        content = pd.read_parquet(file).to_csv().encode() if file.suffix == ".parquet" else file.read_bytes()
        assert not [trace for trace in traces if trace.encode() in content], file


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    make_cases()
    for run, (*_, options) in RUNS.items():
        print(run, vppdecomp.solve(case_of(run), out=f"runs/{run}", **options).status, flush=True)
    for study, call in STUDIES.items():
        print(call(out=f"studies/{study}"), flush=True)
    vppdecomp.make_scenarios("cases/vpp-history", out="scenarios")
    module = Path("runs/pyomo/inputs/module.parquet")
    pd.read_parquet(module).set_axis(["cases/reservoir/model.py"]).to_parquet(module)
    require_no_trace(Path(scratch))
    with tarfile.open(HERE / f"{sys.argv[1]}.tar.xz", "x:xz") as archive:
        archive.add(".", filter=anonymous)
with (HERE / f"{sys.argv[1]}.json").open("x") as file:
    json.dump(interface(), file, indent=1)
