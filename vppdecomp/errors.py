"""Errors that reach the user as a message and an exit code, never as a traceback."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_TYPO_LIKENESS = 0.75
"""One wrong letter in four. Below that, unrelated short names start to pass for each other."""
_SHARE_IN_COMMON = 0.4
"""Of a name's letters, in words that a choice has too. One short word of several is not enough."""
_MOST_SUGGESTED = 3


class VppdecompError(Exception):
    """A failure that its message explains in full."""

    exit_code = 1


class InputError(VppdecompError):
    """Bad input. Each fault names the file, the place and the fix."""

    exit_code = 2

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n".join([f"{len(self.faults)} faults:", *(f"  - {fault}" for fault in self.faults)])


class InfeasibleError(VppdecompError):
    """No plan can meet the limits that the message names."""

    exit_code = 3


class OutOfMemoryError(VppdecompError, MemoryError):
    """A `MemoryError` with a message, which one rank can pass to the others."""


def explain(error: BaseException) -> str:
    """Any error, as a user should read it."""
    if isinstance(error, VppdecompError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer scenarios or more memory; `vppdecomp check` has estimates."
    return f"{type(error).__name__}: {error}. This is a bug; VPPDECOMP_TRACEBACK=1 shows where it is."


class Faults:
    """Collects input faults, so that a user sees all of them at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, fault: str) -> None:
        if fault not in self.found:
            self.found.append(fault)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep the faults of an `InputError` raised in the block, and go on after it."""
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                self.add(fault)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid choice, or lists the choices if none is near."""
    known = list(choices)
    by_letters = {_letters(choice): choice for choice in reversed(known)}
    typos = get_close_matches(_letters(word), by_letters, n=1, cutoff=_TYPO_LIKENESS)
    nearest = [by_letters[typo] for typo in typos] or _with_most_words_of(word, known)
    if 0 < len(nearest) <= _MOST_SUGGESTED:
        return "Did you mean " + " or ".join(f"'{choice}'" for choice in nearest) + "?"
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _letters(name: str) -> str:
    return "".join(_words(name))


def _with_most_words_of(name: str, choices: list[str]) -> list[str]:
    """The choices whose words account for most of a name, if that is enough."""
    typed = _words(name)

    def shared(choice: str) -> int:
        """Letters in words of which one begins the other, as `up` does `uptime`."""
        return sum(
            max(
                (min(len(a), len(b)) for b in _words(choice) if a.startswith(b) or b.startswith(a)), default=0
            )
            for a in typed
        )

    counts = [shared(choice) for choice in choices]
    needed = max([*counts, _SHARE_IN_COMMON * len(_letters(name)), 2])
    return [choice for choice, count in zip(choices, counts, strict=True) if count >= needed]
