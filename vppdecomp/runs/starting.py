"""Chooses between a solve for a plan and one for a policy."""

from typing import Any

from vppdecomp.engine.choice import Choice
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.models.base import Model
from vppdecomp.models.staged import StagedModel
from vppdecomp.runs.plan_solving import PlanSolving
from vppdecomp.runs.solving import Solving


def start_solving(
    model: Model[Any], options: Options, world: World, clock: Clock, resumes_policy: bool | None = None
) -> Solving:
    """`resumes_policy` says which kind of checkpoint there is to go on with, if there is one."""
    if (
        resumes_policy is not None
        and options.method != "auto"
        and resumes_policy != (options.method == "sddp")
    ):
        held = "a policy, which only" if resumes_policy else "a plan, which every method but"
        raise InputError(
            f"the run's checkpoint holds {held} sddp can go on with. Leave out --method, or choose another --out."
        )
    choice = None if resumes_policy is False else choose_cuts(model, options, resumes_policy is True)
    if choice is None:
        return PlanSolving(model, options, world, clock)
    from vppdecomp.runs.policy_solving import PolicySolving

    assert isinstance(model, StagedModel)
    return PolicySolving(model, choice, options, world, clock)


def choose_cuts(model: Model[Any], options: Options, resumes_policy: bool = False) -> Choice | None:
    """The choice of `sddp`, or None for a method that lists the tree. Refuses a method that does not suit the case."""
    if not isinstance(model, StagedModel):
        if options.method == "sddp":
            raise InputError(f"method sddp does not suit this problem: {model.why_no_stages}.")
        return None
    has_risk = model.settings.nested_risk.weight > 0
    if options.method == "sddp":
        reason = "as asked"
    elif options.method != "auto":
        if has_risk:
            raise InputError(
                f"nested_risk: method {options.method} has no nested risk measure. "
                "Use --method sddp, or set nested_risk.weight = 0."
            )
        return None
    elif resumes_policy or has_risk:
        reason = "the run holds a policy" if resumes_policy else "only it has a nested risk measure"
    elif (found := model.reason_for_cuts(options)) is None:
        return None
    else:
        reason = found
    if (obstacle := model.obstacle_to_cuts()) is not None:
        raise InputError(f"method sddp does not suit this problem: {obstacle}.")
    return Choice("sddp", reason)
