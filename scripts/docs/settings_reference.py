"""Writes docs/reference/settings.md from the models' settings classes. A test fails when the page is out of date."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from vppdecomp.formats.sources import Source
from vppdecomp.formats.toml.schema import CaseSettings, Settings, members, tables_in
from vppdecomp.models import model_type
from vppdecomp.registry import MODELS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "reference" / "settings.md"
HEADER = "| Key | Default | Meaning |\n|---|---|---|"
INTRODUCTION = """# Settings

Every key of `case.toml`. Unknown keys are refused. `--set KEY=VALUE` changes any of them for one command; an
entry of a list is addressed by position, by name or with `*`, as in `--set battery.nimh.count=800`. Paths are
relative to the case. `scripts/docs/settings_reference.py` writes this page from the code.
"""
LIMITS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def descriptions(schema: type[Settings]) -> dict[str, str]:
    """The string under each field. Pydantic could collect them, but at a cost to every start-up."""
    found = {}
    for owner in reversed(schema.__mro__[: schema.__mro__.index(Settings)]):
        body = ast.parse(inspect.getsource(owner)).body[0].body
        for field, text in pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = text.value.value
    return found


def rows(schema: type[Settings], prefix: str = "", skip: tuple[str, ...] = ()) -> Iterator[str]:
    described = descriptions(schema)
    for name, field in schema.model_fields.items():
        tables = [table for table in tables_in(field.annotation) if not issubclass(table, Source)]
        if name in skip:
            continue
        if not tables:
            yield f"| `{prefix}{name}` | {default(field)} | {meaning(field, described.get(name, ''))} |"
        for table in tables:
            repeated = "[]" if get_origin(field.annotation) is tuple else ""
            about = described.get(name) or (table.__doc__ or "").split("\n\n")[0]
            yield f"| **`{prefix}{name}{repeated}`** | {'required' * field.is_required()} | {one_line(about)} |"
            yield from rows(table, f"{prefix}{name}{repeated}.")


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value: Any = field.get_default(call_default_factory=True)
    if value is None or value in ((), {}, ""):
        return ""
    shown = (
        str(value).lower() if isinstance(value, bool) else list(value) if isinstance(value, tuple) else value
    )
    return f"`{shown}`"


def meaning(field: FieldInfo, description: str) -> str:
    kinds = members(field.annotation)
    choices = [f"`{choice}`" for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    limits = [
        f"{word} {getattr(rule, key):g}"
        for rule in field.metadata
        for key, word in LIMITS.items()
        if hasattr(rule, key)
    ]
    parts = [one_line(description)]
    if any(choice not in parts[0] for choice in choices):
        parts.append(f"One of {', '.join(choices)}.")
    if limits:
        parts.append(f"{', '.join(limits).capitalize()}.")
    if any(issubclass(table, Source) for table in tables_in(field.annotation)):
        parts.append("A [data source](#data-sources).")
    return " ".join(parts)


def one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def page() -> str:
    sections = {"Every case": rows(CaseSettings)}
    for name in MODELS:
        sections[f"`{name}`"] = rows(model_type(name).settings_type, skip=tuple(CaseSettings.model_fields))
    sections["Data sources"] = rows(Source)
    return INTRODUCTION + "".join(
        "\n".join([f"\n## {title}\n", HEADER, *lines, ""]) for title, lines in sections.items()
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
