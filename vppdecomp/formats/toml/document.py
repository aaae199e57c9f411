"""A case file as a plain document, and changes to it by dotted key."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vppdecomp.errors import Faults, InputError, suggest
from vppdecomp.formats.limits import MAX_CASE_BYTES, MAX_NESTING
from vppdecomp.formats.tables.decoding import decode, read_bytes

_HINTS = (
    (r"[“”„‘’«»]", 'replace the curly quotes with straight ones (")'),
    (r'"[^"]*\\[^"]*"', "write paths with / in place of \\, or put them in 'single quotes'"),
    (r"[\u00a0\u202f\u200b\ufeff]", "the line holds an invisible or non-breaking space; retype it"),
    (r"=\s*[−–—]", "write a minus sign as a plain hyphen (-)"),
    (r"=\s*[-+]?[\d.]+,\d", "write numbers with a decimal point and no thousands mark, as in 1234.5"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "put a digit on each side of the decimal point, as in 0.5"),
    (r"=\s*[-+]?[\d.]+\s*%", "write a share as a number, as in 0.05 for 5 %"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "write true or false, in lower case"),
    (r"^```", "delete the code fence"),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"=\s*(#.*)?$", "give the key a value, or delete the line"),
    (r"=\s*[^\W\d]", 'put text in "quotes"'),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
)
_ALIKE_CODE_PAGES = ("cp949", "cp950", "gb18030")
_KEY_PART = re.compile(r'"([^"]*)"|\'([^\']*)\'|([^.]+)')
# A path such as "data\new.csv" is valid TOML, but holds a line feed that nobody meant.
_ESCAPED_PATH = re.compile(
    r'^[^#\'\n]*?"[^"\\\n]*\\[btnfr][^"\n]*\.(csv|tsv|txt|xlsx|parquet)"', re.IGNORECASE | re.MULTILINE
)
# The parser takes quadratic time and memory over the parts of a key, so these are counted first.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""")
_TOO_DEEP = f"is too deeply nested, past {MAX_NESTING} levels; remove it"


def read_document(path: Path) -> dict[str, Any]:
    """The content of a TOML file in any encoding and with any line ends."""
    text, encoding = decode(read_bytes(path, str(path), MAX_CASE_BYTES), str(path))
    text = unicodedata.normalize("NFC", text)
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}: line {line}: the name {_TOO_DEEP}")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: holds a value too long or too deeply nested to read; remove it") from None
    check_nesting(document, str(path))
    if escaped := _ESCAPED_PATH.search(text):
        line = text.count("\n", 0, escaped.start()) + 1
        raise InputError(f"{path}: line {line}: a backslash in quotes starts an escape; {_HINTS[1][1]}")
    if encoding.startswith(_ALIKE_CODE_PAGES) and not str(document).isascii():
        raise InputError(f"{path}: its Chinese or Korean code page cannot be told for sure; save it as UTF-8")
    return document


def check_nesting(document: Mapping[str, Any], label: str) -> None:
    """Refuse what the many functions that walk a document by recursion could not."""
    for key, value in document.items():
        if _is_deeper(value, MAX_NESTING - 1):
            raise InputError(f"{label}: {key!s:.60}: {_TOO_DEEP}")


def _is_deeper(value: Any, levels: int) -> bool:
    members = (
        value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    )
    return levels < 0 or any(_is_deeper(member, levels - 1) for member in members)


def _explain(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    cause, _, position = message.rpartition(" (at ")
    numbered = re.match(r"line (\d+)", position)
    number = min(int(numbered[1]), len(lines)) if numbered else len(lines)
    line = lines[number - 1].strip(" \t")
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        fix = "it is given twice; keep one (a repeated table takes [[double brackets]])"
    else:
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, line[:500]))
        fix = next(hints, 'each line should be key = value or a [table], with text in "quotes"')
    return f"line {number} is not valid TOML ({cause[:1].lower()}{cause[1:]}): {line[:80]!r}; {fix}"


def parse_override(text: str) -> tuple[str, Any]:
    """The key and value of `KEY=VALUE`. A value that is not TOML is taken as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set risk.weight=0.4")
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    if value.startswith(("{", "[")) and _DEEP_KEY.search(value):
        raise InputError(f"--set {key:.60}: the value {_TOO_DEEP}")
    try:
        parsed = tomllib.loads(f"value = {value}")
    except (RecursionError, ValueError):
        if value.startswith(("{", "[")):
            raise InputError(
                f'--set {text:.200}: the value is not valid TOML; put text in "quotes", and the whole '
                "argument in 'single quotes' so that the shell keeps them"
            ) from None
        return key, value
    is_whole = len(parsed) == 1 and ("#" not in value or value[0] in "\"'{[")
    return key, parsed["value"] if is_whole else value


def apply_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the document with each dotted key set. Only tables and lists are copied."""
    check_nesting(document, "settings")
    result: dict[str, Any] = _copy(document)
    faults = Faults()
    for key, value in overrides.items():
        parts = ["".join(groups).strip() for groups in _KEY_PART.findall(key)]
        with faults.collect():
            if not parts or not all(parts):
                raise InputError(f"cannot set '{key}': name a setting, as in risk.weight")
            if _is_deeper(value, MAX_NESTING - len(parts)):
                raise InputError(f"cannot set {key:.60}: it {_TOO_DEEP}")
            result = _set(result, parts, value, key)
    faults.raise_any()
    return result


def _copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_copy(member) for member in value]
    return value


def _set(node: Any, parts: list[str], value: Any, key: str) -> Any:
    if not parts:
        return _copy(value)
    if isinstance(node, list):
        positions, rest = _address(node, parts, key)
        for position in positions:
            node[position] = _set(node[position], rest, value, key)
        return node
    if isinstance(node, bool | int | float):
        raise InputError(f"cannot set {key}: what comes before '{parts[0]}' is a single value, not a table")
    if not isinstance(node, dict):
        node = {} if node is None else {"file": node}
    node[parts[0]] = _set(node.get(parts[0]), parts[1:], value, key)
    return node


def _address(items: list[Any], parts: list[str], key: str) -> tuple[list[int], list[str]]:
    """The positions in a list that a key means, and what is left of the key."""
    first, rest = parts[0], parts[1:]
    names = [str(item.get("name", "")) if isinstance(item, dict) else "" for item in items]
    if first == "*" and items:
        return list(range(len(items))), rest
    if first in names:
        return [names.index(first)], rest
    if re.fullmatch("[0-9]{1,9}", first):
        if int(first) >= len(items):
            raise InputError(f"cannot set {key}: the list has {len(items)} items, counted from 0")
        return [int(first)], rest
    if len(items) == 1 and isinstance(items[0], dict) and (not rest or first in items[0]):
        return [0], parts
    choices = [name or str(position) for position, name in enumerate(names)]
    advice = f" {suggest(first, choices)}" if choices and rest else ""
    raise InputError(
        f"cannot set {key}: say which item of the list is meant, by its name "
        f"({', '.join(choices[:10]) or 'it is empty'}), its position from 0, or * for all.{advice}"
    )
