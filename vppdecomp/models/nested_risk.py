"""The settings of a nested risk measure, which every model with stages offers."""

from pydantic import Field

from vppdecomp.engine.problem.risk import NestedRisk
from vppdecomp.formats.toml.schema import Settings


class NestedRiskSettings(Settings):
    """Aversion to risk in each stage, for the method `sddp`."""

    weight: float = Field(default=0.0, ge=0, le=1)
    """Each stage counts the CVaR of what is to come at this weight, and its mean at the rest."""
    confidence: float = Field(default=0.9, gt=0, lt=1)
    """CVaR is the mean of the worst `1 - confidence` of the next stage's outcomes."""

    @property
    def measure(self) -> NestedRisk | None:
        return NestedRisk(self.weight, self.confidence) if self.weight > 0 else None
