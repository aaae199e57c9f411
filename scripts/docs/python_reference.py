"""Writes the part of docs/reference/python.md below its marker, from signatures, docstrings and the commands' help."""

import ast
import inspect
import re
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer.main

import vppdecomp
from vppdecomp.api.check_case import Check
from vppdecomp.cli.app import build_app
from vppdecomp.engine.options import Options

PAGE = Path(__file__).resolve().parents[2] / "docs/reference/python.md"
MARKER = "<!-- The rest is written by scripts/docs/python_reference.py. -->"

COMMANDS = {
    "check_case": "check",
    "export_case": "export",
    "make_scenarios": "scenarios",
    "new_case": "new",
    "slurm_script": "slurm",
    "write_report": "report",
}
"""Where a function's command has another name."""

MEANINGS = {
    "case": "A `Case`, or a path as for `load_case`.",
    "cases": "One case or several.",
    "overrides": 'Settings to change, by dotted key, as in `{"risk.weight": 0.4}`.',
    "vary": "The values of each setting to vary, by dotted key. Every combination is solved.",
    "out": "The folder to store it in. Without one, nothing is written.",
    "resume": "Go on with the work in `out`, if it has any.",
    "overwrite": "Replace the work in `out`.",
    "progress": "Called as each point is finished, with `key`, `done`, `total`, `seconds`, `record` and `resumed`.",
    "bench.ranks": "Rank counts; each method gets as many cores. By default, all cores.",
    "bench.memory_limit_gb": "For each run, over all of its ranks on this machine.",
    "bench.latency_us": "Projection: the latency of one message, in microseconds.",
    "bench.bandwidth_gb_per_s": "Projection: the bandwidth of each rank.",
    "clear_bids.bids": "A run's `bids` table.",
    "clear_bids.prices": "A row for each period and a column for each scenario.",
    "clear_bids.rule": "`linear` or `step`.",
    "evaluate.result": "A `Result`, or its run folder.",
    "evaluate.overrides": "Changes settings of `on`, or a robust run's uncertainty.",
    "evaluate.series": "Policies and robust runs: a file or frame for each recorded series to run it on.",
    "evaluate.values": "Whether to find EVPI and VSS.",
    "export_case.format": "`mps` or `smps`.",
    "export_case.out": "A folder, or a file that ends in `.mps` or `.smps`.",
    "export_case.overwrite": "Replace files of the same names.",
    "load_case.path": "The case's folder or file.",
    "load_result.folder": "A folder made by `solve`.",
    "load_study.folder": "A folder made by `evaluate`, `sweep`, `backtest` or `bench`.",
    "make_case.settings": "Laid out like `case.toml`; see [settings.md](settings.md).",
    "make_case.folder": "Where the files that it names are.",
    "make_case.name": "What messages and reports call the case.",
    "make_scenarios.case": "A `Case`, a path, or a dictionary as for `make_case`.",
    "new_case.model": "The name of a bundled case, such as `vpp`.",
    "new_case.folder": "New or empty.",
    "slurm_script.out": "The job's run folder. By default, a new one in `runs/`.",
    "slurm_script.memory_gb": "For each rank. By default, twice the estimate.",
    "slurm_script.directives": "Further options for `sbatch`, such as `--partition=long`.",
    "solve.progress": "Called at each step, with `seconds`, `iteration`, `step`, `objective`, `bound` and `gap`.",
    "solver_options": "Options for the solver, by its own names.",
    "sweep.warm_start": "ph: start each point from the multipliers of the one before.",
    "write_report.source": "A `Result`, a `Study`, or the folder of either.",
    "write_report.out": "The page's file.",
    "write_report.figures": "Formats in which to save each chart as well.",
    "write_report.overwrite": "Replace edited figures, or a file that is not a report.",
}
"""For arguments that no command's help describes, or not as Python takes them."""


def page() -> str:
    things = {name: getattr(vppdecomp, name) for name in vppdecomp.__all__} | {"Check": Check}
    commands = typer.main.get_command(build_app()).commands  # type: ignore[attr-defined]
    lines = [PAGE.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER, "", "## Functions", ""]
    for name, thing in sorted(things.items()):
        if not inspect.isclass(thing):
            lines += function_section(name, thing, commands.get(COMMANDS.get(name, name)))
    lines += ["## Classes", ""]
    for name, thing in sorted(things.items()):
        if inspect.isclass(thing):
            lines += class_section(name, thing)
    return "\n".join(lines)


def function_section(name: str, function: Any, command: Any) -> list[str]:
    signature, about = inspect.signature(function), inspect.getdoc(function) or ""
    helps = {flag.name: getattr(flag, "help", None) for flag in command.params} if command else {}
    options = {option.name for option in fields(Options)}
    rows, shown = [], []
    for key, parameter in signature.parameters.items():
        meaning = MEANINGS.get(f"{name}.{key}") or MEANINGS.get(key) or helps.get(key)
        if not meaning and f"`{key}`" not in about:
            raise SystemExit(f"{name}: say what `{key}` means, in its docstring or in MEANINGS of {__file__}")
        meaning = re.sub(r"\[default: (.*?)\]", r"(default: \1)", meaning or "As above.")
        if key in options and (choices := Options.__dataclass_fields__[key].metadata["choices"]):
            meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
        default = "" if parameter.default is parameter.empty else f"`{parameter.default!r}`"
        rows.append([f"`{key}`", type_text(parameter.annotation), default, meaning])
        shown.append("*, ..." if parameter.kind is parameter.KEYWORD_ONLY else key)
    head = f"### `{name}({', '.join(dict.fromkeys(shown))})`"
    returns = f"Returns {type_text(signature.return_annotation)}."
    return [head, "", about, "", *table(["Argument", "Type", "Default", "Meaning"], rows), returns, ""]


def class_section(name: str, kind: type) -> list[str]:
    rows = list(documented_attributes(kind))
    if kind is vppdecomp.InputError:
        rows.append(["`faults`", "All that were found, each as text."])
    for key, member in vars(kind).items():
        if key.startswith("_") or not member.__doc__:
            continue
        if isinstance(member, property | cached_property):
            rows.append([f"`{key}`", member.__doc__])
        elif inspect.isfunction(member):
            rows.append(
                [f"`{key}({', '.join(list(inspect.signature(member).parameters)[1:])})`", member.__doc__]
            )
    base = f" A subclass of `{kind.__base__.__name__}`." if issubclass(kind, Exception) else ""
    return [f"### `{name}`", "", f"{inspect.getdoc(kind)}{base}", "", *table(["Member", "Meaning"], rows)]


def documented_attributes(kind: type) -> Iterator[list[str]]:
    for statement, after in pairwise(ast.parse(inspect.getsource(kind)).body[0].body):  # type: ignore[attr-defined]
        if isinstance(statement, ast.AnnAssign) and isinstance(after, ast.Expr):
            yield [f"`{ast.unparse(statement.target)}`", ast.literal_eval(after.value)]


def type_text(annotation: Any) -> str:
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"(\w+\.)+(?=\w)", "", text).replace("str | PathLike[str]", "path")
    return f"`{text.replace('NoneType', 'None')}`"


def table(heads: list[str], rows: list[list[str]]) -> list[str]:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"

    return [line(heads), "|---" * len(heads) + "|", *map(line, rows), ""] if rows else []


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
