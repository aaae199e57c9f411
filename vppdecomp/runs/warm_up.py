"""Compiles the inner loops ahead of time, by brief solves that between them reach all of them."""

from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.runs.bundled import bundled_cases
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.runner import run


def compile_kernels() -> None:
    """They stay on disk. Once they are there, this takes a few seconds."""
    cases = bundled_cases()
    solves = [
        (load_case(cases["site"]), Options("ph", gap=0, max_iterations=65)),
        (load_case(cases["vpp"]), Options("ph", max_iterations=1)),
        (load_case(cases["farmer"], {"sample": 16}), Options("ph", gap=0, bundle=1, max_iterations=2)),
        (load_case(cases["hydro"], {"stages": 2}), Options("sddp", max_iterations=1)),
    ]
    for case, options in solves:
        run(case, options, World.alone())


if __name__ == "__main__":
    compile_kernels()
