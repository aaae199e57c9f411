"""From bytes to text, whichever way an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from vppdecomp.cases.limits import check_limit
from vppdecomp.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32", "UTF-32"),
    (codecs.BOM_UTF32_BE, "utf-32", "UTF-32"),
    (codecs.BOM_UTF8, "utf-8-sig", "UTF-8 with BOM"),
    (codecs.BOM_UTF16_LE, "utf-16", "UTF-16"),
    (codecs.BOM_UTF16_BE, "utf-16", "UTF-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_FOREIGN_WORD = re.compile(rb"[\xc0-\xff]{4}")
_SAMPLE = 65536


def read_bytes(path: Path, where: str, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{where}: {path} {problem}; correct the path")
        check_limit(path.stat().st_size, limit, "bytes", where, "keep only the part that you need")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{where}: cannot be read ({reason}); check the path and its permissions") from None


def decode(data: bytes, where: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with every line ending in a line feed, and a name for the encoding that it had."""
    codec, name = (encoding, encoding) if encoding else _detect(data)
    try:
        text = data.decode(codec, errors="replace" if "assumed" in name else "strict")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(f"{where}: '{codec}' is no text encoding; try utf-8 or cp1252") from None
        line = data.count(b"\n", 0, error.start) + 1
        fix = "correct encoding, or leave it out" if encoding else "save the file again as UTF-8"
        raise InputError(f"{where}: line {line} is not valid {name}; {fix}") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{where}: line {line} holds binary data, not text; save the file again as UTF-8")
    return text, name


def _detect(data: bytes) -> tuple[str, str]:
    for mark, codec, name in _MARKS:
        if data.startswith(mark):
            return codec, name
    head = data[:_SAMPLE]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return ("utf-16-le" if odd > even else "utf-16-be"), "UTF-16 without BOM"
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError:
        codec = _legacy_code_page(head)
        return codec, f"{codec} (assumed)"
    return "utf-8", "UTF-8"


def _legacy_code_page(head: bytes) -> str:
    """A few accents give statistics nothing to go on, so only whole non-Latin words are worth a guess."""
    if not _FOREIGN_WORD.search(head):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "cp1252"]
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"
