"""How the plan and the bound closed in on each other."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Chart
from vppdecomp.report.wording import money_unit
from vppdecomp.runs.result import Result

_CLOSED = 1e-8
_RESIDUALS = {
    "primal_residual": "Primal residual (RMS)",
    "dual_residual": "Dual residual (RMS)",
    "rho": "Rho (mean)",
}


def convergence(result: Result) -> list[Chart]:
    """Nothing if the solve went straight to its answer."""
    if result.progress.empty:
        return []
    course = result.progress[["time", "objective", "bound", "gap"]].astype(float)
    figures = course[["objective", "bound"]].dropna(how="all")
    if len(figures.round(6).drop_duplicates()) < 2:
        return []
    has_gap = bool((course["gap"] > _CLOSED).any())
    figure, axes = d.panels(1 + has_gap, sharex=True)
    error = result.objective_error
    kind = "Best plan" if "paths" not in result.summary else "Policy, estimated" if error else "Policy"
    if error and result.objective is not None:
        axes[0].errorbar(course["time"].iloc[-1], result.objective, error, color=d.BLUE, capsize=3)
    for name, text, colour in (("objective", kind, d.BLUE), ("bound", "Proven bound", d.ORANGE)):
        axes[0].plot(course["time"], course[name], label=text, color=colour, **_line(course))
    axes[0].set(xlabel="Time (s)", ylabel=f"Objective ({d.label(money_unit(result.summary))})")
    cut = _zoom(axes[0], figures)
    if has_gap:
        _draw_gap(axes[1], course, result.summary["options"]["gap"])
    d.legend(figure)
    caption = "The optimum lies between the plan and the bound."
    if "paths" in result.summary:
        caption = (
            "The optimum lies between the policy's true value and the bound. On the way that value is estimated "
            "from a few paths, and the gap counts from the worse end of their 95 % interval."
        )
    caption += " Early values are off the scale." * cut
    return [Chart("convergence", "Convergence", caption, figure)]


def residuals(result: Result) -> list[Chart]:
    """Nothing for a method that has none, or a run from before they were stored."""
    course = result.progress.reindex(columns=["iteration", *_RESIDUALS]).astype(float)
    course = course.dropna(how="all", subset=list(_RESIDUALS)).drop_duplicates("iteration")
    # The axes are logarithmic, so zeros have no place on them.
    series = {name: course[name].where(course[name] > 0) for name in _RESIDUALS}
    if not (drawn := [name for name, values in series.items() if values.count() > 1]):
        return []
    figure, found = d.panels(len(drawn), columns=3, height=2.4)
    for axes, name in zip(found, drawn, strict=True):
        axes.plot(
            course["iteration"], series[name], color=d.BLUE, marker="o" if len(course) < 30 else None, ms=3
        )
        axes.set(xlabel="Iteration", ylabel=_RESIDUALS[name])
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        d.logarithmic(axes, "y")
    caption = (
        "The primal residual is how far the scenarios' shared decisions lie from their common value, and the "
        "dual residual is that value's last move times rho, the weight that pulls them together. Both are root "
        "mean squares. They show the method's pace; the proof is the gap."
    )
    return [Chart("residuals", "Residuals of progressive hedging", caption, figure)]


def _line(course: pd.DataFrame) -> dict:
    return {"drawstyle": "steps-post", "marker": "o" if len(course) < 30 else None, "markersize": 3}


def _draw_gap(axes: Axes, course: pd.DataFrame, wanted: float) -> None:
    axes.plot(
        course["time"], 100 * course["gap"].where(course["gap"] > _CLOSED), color=d.INK, **_line(course)
    )
    if wanted > _CLOSED:
        axes.axhline(100 * wanted, color=d.GREEN, ls="--", lw=1.2, label="Gap asked for")
    if (closed := course["time"][course["gap"] <= _CLOSED]).size:
        axes.axvline(closed.iloc[0], color=d.GREEN, lw=1.2, label="Gap closed")
    axes.set(xlabel="Time (s)", ylabel="Gap (%)")
    d.logarithmic(axes, "y")


def _zoom(axes: Axes, figures: pd.DataFrame) -> bool:
    """Keep a wild first plan or bound from flattening the rest."""
    last = figures.ffill().iloc[-1].dropna()
    room = 0.15 * abs(last).max() + last.max() - last.min()
    values = figures.stack().dropna()
    near = values[values.between(last.min() - room, last.max() + room)]
    if len(near) == len(values) or near.max() == near.min():
        return False
    margin = 0.1 * (near.max() - near.min())
    axes.set_ylim(near.min() - margin, near.max() + margin)
    return True
