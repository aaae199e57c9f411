"""Each solver's options that are known to leave its bound, and its claims of infeasibility, true.

Tolerances, cutoffs and all that prunes by a margin are absent on purpose. Each word is a pattern for a name, or
for a name with its value, in any case.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from vppdecomp.engine.tuning import Value


class _Known(NamedTuple):
    steering: str
    """They change the path of a solve, or what it logs."""
    stopping: str
    """They end a solve early, with the bound that it has by then."""


_KNOWN = {
    "highs": _Known(
        r"presolve (mip_lp_|mip_ipm_)?solver=(choose|simplex|ipm|ipx|hipo) parallel threads random_seed output_flag "
        r"log_\w+ simplex_\w+_strategy simplex_strategy mip_heuristic_\w+ mip_detect_symmetry mip_allow_restart "
        r"mip_pscost_minreliable mip_pool_\w+_limit mip_lp_age_limit mip_report_level mip_min_logging_interval",
        r"time_limit mip_(rel|abs)_gap mip_max_(nodes|leaves|stall_nodes|improving_sols) "
        r"(simplex|ipm|pdlp)_iteration_limit",
    ),
    "gurobi": _Known(
        r"Threads Seed Method NodeMethod Crossover\w* MIPFocus Heuristics NoRelHeur(Time|Work) RINS PumpPasses "
        r"SubMIPNodes ImproveStart\w+ \w*Cuts \w*CutPasses Presolve Pre(Passes|Sparsify|Dual) Aggregate Symmetry "
        r"VarBranch BranchDir DegenMoves NumericFocus IntegralityFocus ScaleFlag SimplexPricing BarHomogeneous "
        r"Nodefile\w+ ConcurrentMIP OutputFlag Log\w+ DisplayInterval "
        r"TokenServer TSPort ComputeServer Server\w+ CS\w+ Cloud\w+ WLS\w+ LicenseID",
        r"(Time|Work|Node|Solution|Iteration|BarIter|Mem|SoftMem)Limit MIPGap(Abs)?",
    ),
    "cplex": _Known(
        r"threads randomseed parallel lpmethod solutiontype workmem workdir emphasis.(mip|memory|numerical) "
        r"mip.cuts.\w+ mip.limits.cutpasses mip.polishafter.\w+ preprocessing.(presolve|symmetry|aggregator) "
        r"mip.strategy.(search|branch|dive|probe|file|(node|variable)select|(start|sub)algorithm|\w*heur\w*) "
        r"(mip|simplex|barrier).display mip.interval",
        r"(det)?timelimit mip.tolerances.(abs)?mipgap mip.limits.(nodes|solutions|treememory) "
        r"simplex.limits.iterations",
    ),
    "scip": _Known(
        r"(heuristics|display|randomization|nodeselection)/.+ lp/(threads|initalgorithm|resolvealgorithm|pricing) "
        r"(separating|presolving|propagating)/max(rounds|roundsroot|cuts|cutsroot|restarts) separating/\w+/freq "
        r"branching/\w+/priority parallel/maxnthreads",
        r"limits/(time|memory|gap|absgap|nodes|totalnodes|stallnodes|solutions|bestsol)",
    ),
    "cbc": _Known(
        r"threads random(Cbc)?Seed cuts(OnOff)? (gomory|knapsack|clique|probing|flowCover|twoMir)Cuts passCuts "
        r"heuristics(OnOff)? feasibilityPump Rins presolve preprocess nodeStrategy strongBranching timeMode",
        r"sec(onds)? ratio(Gap)? allowableGap maxNodes maxSolutions",
    ),
    "glpk": _Known(
        r"seed primal dual (no)?(presol|intopt|scale|steep) first last mostf drtom pcost dfs bfs bestb bestp "
        r"cuts gomory mir cover clique fpump",
        r"tmlim mipgap",
    ),
    "xpress": _Known(
        r"threads mipthreads randomseed defaultalg presolve cutstrategy heuremphasis outputlog",
        r"maxtime timelimit maxnode maxmipsol mip(rel|abs)stop",
    ),
}
_OF_ANY_SOLVER = _Known(r"threads seed", "")


def steering(solver: str, options: Mapping[str, Value]) -> list[str]:
    return _matching(_KNOWN.get(solver, _OF_ANY_SOLVER).steering, options)


def stopping(solver: str, options: Mapping[str, Value]) -> list[str]:
    return _matching(_KNOWN.get(solver, _OF_ANY_SOLVER).stopping, options)


def _matching(patterns: str, options: Mapping[str, Value]) -> list[str]:
    matches = re.compile("|".join(patterns.split()), re.IGNORECASE).fullmatch
    return [key for key, value in options.items() if matches(key) or matches(f"{key}={value}")]
