"""Errors that reach the user as a message and an exit code, never as a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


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
    nearest = get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."
