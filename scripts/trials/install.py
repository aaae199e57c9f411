"""Installs the project into fresh environments, and uses every dependency in each.

    python3 scripts/trials/install.py lowest [--python python3.11] [--tests PATH ...]
    python3 scripts/trials/install.py newest [--python /path/to/python] [--tests PATH ...]

`lowest` holds each requirement in pyproject.toml at its lower bound, on the oldest Python allowed; what those
packages need in turn is left to pip. `newest` leaves everything to pip, on the newest Python that is found.
It needs the package index, about 1 GB in the temporary folder, and some minutes.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
_STEP_SECONDS = 3600
_SHOWN_CHARACTERS = 2000
"""Of the end of pip's output, where it explains a conflict."""


def lowest_pins() -> list[str]:
    project = PROJECT["project"]
    declared = [*project["dependencies"], *project["optional-dependencies"]["mpich"]]
    bounds = (re.match(r"([\w.-]+)[>=]=(\d+(?:\.\d+)*)", line) for line in declared + build_tools())
    return [f"{found[1]}=={found[2]}" for found in bounds if found]


def build_tools() -> list[str]:
    return PROJECT["build-system"]["requires"]


def pythons() -> dict[tuple[int, ...], Path]:
    """Those on PATH or kept by pyenv that the project allows, by version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    files = [file for folder in folders for file in folder.glob("python3.*") if file.suffix[1:].isdigit()]
    oldest, found = _version(PROJECT["project"]["requires-python"]), {}
    for file in files:
        if _version(file.name) >= oldest:
            said = subprocess.run([file, "--version"], capture_output=True, text=True)
            if said.returncode == 0:
                found[_version(said.stdout)] = file
    return found


def _version(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)[:3]))


def step(*command: object, folder: Path, quiet: bool = False) -> None:
    # Nothing of the checkout or of the caller's environment may stand in for what was installed.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    words = list(map(str, command))
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} if quiet else {}
    done = subprocess.run(words, cwd=folder, env=environment, timeout=_STEP_SECONDS, text=True, **streams)
    if done.returncode != 0:
        sys.exit(f"{(done.stdout or '')[-_SHOWN_CHARACTERS:]}\nFAILED: {' '.join(words)}")


def try_install(python: Path, pins: list[str], tests: list[str], folder: Path) -> None:
    step(python, "--version", folder=folder)
    step(python, "-m", "venv", "env", folder=folder)
    inside = folder / "env" / "bin" / "python"
    pip = [inside, "-m", "pip", "--disable-pip-version-check"]
    (folder / "pins.txt").write_text("\n".join(pins), encoding="utf-8")
    install = [*pip, "install", "--no-compile", "--prefer-binary", "--constraint=pins.txt"]
    step(*install, *build_tools(), folder=folder, quiet=True)
    step(*install, "--no-build-isolation", f"{ROOT}[mpich]", folder=folder, quiet=True)
    step(*pip, "check", folder=folder)
    step(*pip, "list", "--format=freeze", folder=folder)
    step(inside, ROOT / "scripts/trials/tour.py", folder=folder)
    if tests:
        step(*install, "pytest", "pytest-timeout", "hypothesis", folder=folder, quiet=True)
        step(inside, "-m", "pytest", "-q", *(Path(test).absolute() for test in tests), folder=folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("versions", choices=["lowest", "newest"])
    parser.add_argument("--python", type=Path, help="the interpreter to use")
    parser.add_argument("--tests", nargs="+", default=[], metavar="PATH", help="also run these tests")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this new folder, and leave it")
    arguments = parser.parse_args()
    lowest = arguments.versions == "lowest"
    python = arguments.python or (min if lowest else max)(pythons().items())[1]
    with tempfile.TemporaryDirectory(prefix="vppdecomp-install-") as scratch:
        if arguments.keep:
            arguments.keep.mkdir(parents=True)
        folder = (arguments.keep or Path(scratch)).absolute()
        try_install(python, lowest_pins() if lowest else [], arguments.tests, folder)
    print(f"The {arguments.versions} versions install and work.")


if __name__ == "__main__":
    main()
