"""What the runner asks of a solve, whether it seeks a plan or a policy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vppdecomp.engine.choice import Choice
from vppdecomp.engine.search.state import BaseSearch, Duals
from vppdecomp.models.base import Audit
from vppdecomp.runs.stored_tables import TableWriter


@dataclass
class WarmStart:
    """Carries multipliers from one `ph` solve to the next. They are used if the tree has the same shape."""

    duals: Duals | None = None
    shape: Any = None


class Solving(ABC):
    """Every method is collective."""

    search: BaseSearch[Any]
    choice: Choice
    storing_seconds: float

    @abstractmethod
    def run(self, warm: WarmStart) -> str:
        """Returns the status, or raises `InfeasibleError`."""

    @abstractmethod
    def salvage(self, error: Exception) -> bool:
        """After `run` has failed. Returns whether there is something to store."""

    def release(self, warm: WarmStart) -> None:  # noqa: B027
        """After the last checkpoint: free what only the method needed."""

    @abstractmethod
    def store(self, writer: TableWriter) -> Audit:
        """Writes the tables and audits them. Raises if they are not sound."""

    @abstractmethod
    def save(self, checkpoints: Path) -> None: ...

    @abstractmethod
    def resume(self, checkpoints: Path) -> None: ...
