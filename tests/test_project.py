"""The project as a whole: its wheel, its docs and the direction of its imports."""

import ast
import os
import re
import runpy
import subprocess
import sys

import pytest
from support import ROOT

import vppdecomp

PACKAGE = ROOT / "vppdecomp"
LAYERS = [
    "errors arrays",
    "engine formats",
    "scenarios assets cluster",
    "models",
    "runs",
    "sppy_model",
    "studies",
    "report",
    "model-parts",
    "api",
    "cli __main__",
]
# A model's part in reports and studies builds on those, so it stands above them.
MODEL_PART = re.compile(r"models\.\w+\.(report|evaluation|stress_test|backtest)\b")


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


def layer(module):
    return "model-parts" if MODEL_PART.match(module) else module.split(".")[0]


def test_imports_flow_one_way():
    level = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
    wrong = []
    for file in PACKAGE.rglob("*.py"):
        home = layer(".".join(file.relative_to(PACKAGE).with_suffix("").parts))
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("vppdecomp."):
                other = layer(node.module.removeprefix("vppdecomp."))
                if level[other] > level[home] or (home == "engine" and other == "formats"):
                    wrong.append(f"{file.relative_to(PACKAGE)} imports {node.module}")
    assert not wrong


def test_reports_and_studies_import_no_particular_model():
    named = re.compile(
        r"from vppdecomp\.models\.(vpp|balancing|throughput|aggregated|multimarket|external)\b"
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
    script = runpy.run_path(str(ROOT / "scripts/settings_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run scripts/settings_reference.py"


def test_the_python_page_matches_the_code():
    script = runpy.run_path(str(ROOT / "scripts/python_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run scripts/python_reference.py"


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
