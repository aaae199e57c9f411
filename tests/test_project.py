"""The project as a whole: its wheel, its docs and the direction of its imports."""

import graphlib
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions

import pytest
from support import ROOT, checkout_command

import vppdecomp

PACKAGE = ROOT / "vppdecomp"
LAYERS = [
    "errors arrays registry",
    "engine",
    "formats",
    "scenarios assets cluster",
    "models",
    "runs",
    "sppy_model",
    "studies",
    "report",
    "analyses",
    "api",
    "cli",
    "__main__",
]
ENGINE_LAYERS = [
    "ranks tuning",
    "problem options sppy",
    "solvers",
    "search",
    "compiled extensive",
    "hedging benders sddp",
    "methods choice",
]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_elsewhere_it_solves_a_bundled_case(source, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    alone = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *alone, "--wheel-dir", tmp_path, ROOT], check=True)
    elif not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    target = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run([*pip, "install", *alone, "--target", tmp_path / "site", target], check=True)
    code = (
        "import vppdecomp as v; result = v.solve(v.new_case('farmer', 'case'), out='run');"
        "v.load_case(v.new_case('vpp', 'plant')).model.problem().program(0);"
        "v.load_case(v.new_case('multimarket', 'other')); print(v.__file__, result.status)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == [str(tmp_path / "site/vppdecomp/__init__.py"), "gap_reached"], done.stderr
    assert (tmp_path / "site/vppdecomp/report/page.html").is_file()


def module_name(file):
    return ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


@pytest.fixture(scope="module")
def sources():
    return {module_name(file): file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")}


@pytest.fixture(scope="module")
def imports(sources):
    """Each module's within the package, with those inside functions and those only for types."""
    found = {name: set() for name in sources}
    for name, source in sources.items():
        for home, names in re.findall(r"(?m)^ *from vppdecomp\.(\S+) import (\([^)]*|.*)", source):
            inner = (f"{home}.{one}" for one in re.findall(r"(\w+)(?: as \w+)?", names))
            found[name] |= {one if one in sources else home for one in inner}
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("within", "layers"), [("", LAYERS), ("engine.", ENGINE_LAYERS)])
def test_imports_flow_one_way(imports, within, layers):
    level = {name: height for height, names in enumerate(layers) for name in names.split()}
    wrong = []
    for module, imported in imports.items():
        for other in imported:
            if module.startswith(within) and other.startswith(within):
                home, target = (name.removeprefix(within).split(".")[0] for name in (module, other))
                if home != target and level[target] >= level[home]:
                    wrong.append(f"{module} imports {other}")
    assert not wrong


def test_no_modules_import_each_other_in_a_circle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_no_two_classes_share_a_name(sources):
    names = Counter(re.findall(r"(?m)^class ([A-Z]\w*)", "".join(sources.values())))
    assert not [name for name, count in names.items() if count > 1]


@pytest.mark.slow
def test_what_the_package_imports_is_declared(sources):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["dev"]]
    declared = {re.match(r"[\w-]+", line)[0] for line in lines}
    used = re.findall(
        r"(?m)^ *(?:from (?=\S+ import )|import (?=\S+( as \w+)?$))(\w+)", "".join(sources.values())
    )
    homes = packages_distributions()
    outside = {name for _, name in used} - {"vppdecomp", *sys.stdlib_module_names}
    for name in outside:
        assert declared & {home.lower().replace("_", "-") for home in homes[name]}, name
    assert project["version"] == vppdecomp.__version__


@pytest.mark.slow
def test_the_readmes_command_reaches_its_gap(tmp_path):
    line = re.search(r"```sh\nscripts/run (.*)", (ROOT / "README.md").read_text(encoding="utf-8"))[1]
    (tmp_path / "instances").symlink_to(ROOT / "instances")
    done = subprocess.run(
        [*checkout_command(), *shlex.split(line)], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    result = vppdecomp.load_result(next(tmp_path.glob("runs/*")))
    assert (result.status, result.summary["ranks"]) == ("gap_reached", 2)


def test_reports_and_studies_import_no_particular_model():
    named = re.compile(
        r"from vppdecomp\.(models|analyses)\.(vpp|balancing|throughput|aggregated|multimarket|external)\b"
    )
    files = [*(PACKAGE / "report").rglob("*.py"), *(PACKAGE / "studies").rglob("*.py")]
    assert not [file.name for file in files if named.search(file.read_text(encoding="utf-8"))]


def test_the_engine_knows_nothing_of_energy():
    words = re.compile(r"\b(battery|batteries|thermal|wind|energy|mwh?|bids?)\b", re.IGNORECASE)
    assert not [
        file.name
        for file in (PACKAGE / "engine").rglob("*.py")
        if words.search(file.read_text(encoding="utf-8"))
    ]


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    for name in vppdecomp.__all__:
        assert getattr(vppdecomp, name).__doc__
        assert f"`{name}" in page


def test_the_settings_page_matches_the_code():
    script = runpy.run_path(str(ROOT / "scripts/docs/settings_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), (
        "run scripts/docs/settings_reference.py"
    )


def test_the_python_page_matches_the_code():
    script = runpy.run_path(str(ROOT / "scripts/docs/python_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), (
        "run scripts/docs/python_reference.py"
    )


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        "\n".join(
            re.findall(
                r"```python\n(.*?)```",
                (ROOT / "docs/reference/python.md").read_text(encoding="utf-8"),
                re.DOTALL,
            )
        ),
        names,
    )
    assert names["result"].status == "gap_reached"
