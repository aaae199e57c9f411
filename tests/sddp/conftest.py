from pathlib import Path

import pytest

from vppdecomp import load_case


@pytest.fixture(scope="session")
def random_stages():
    """Makes a case of seeded random stages from that module's arguments."""
    module = Path(__file__).with_name("random_stages.py")
    return lambda seed=0, **arguments: load_case(module, {"seed": seed, **arguments})
