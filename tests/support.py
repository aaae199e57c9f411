"""Helpers that many tests use."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
INSTANCES = ROOT / "instances"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="reference data is not beside the checkout")


def run_cli(*arguments, cwd=None, env=None, timeout=240):
    command = [sys.executable, "-m", "vppdecomp", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout)


def checkout_command():
    """`scripts/run`, unless it would set up another environment than the one under test."""
    is_own = Path(sys.prefix).resolve() == ROOT / ".venv"
    return [ROOT / "scripts/run"] if is_own else [sys.executable, "-m", "vppdecomp"]
