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
    "errors arrays startup",
    "engine cases",
    "scenarios assets",
    "models",
    "case",
    "results",
    "supervisor launch loading runner bundled checking making exporting exports solving batch",
    "studies",
    "report",
    "cli __main__",
]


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
        "import vppdecomp as v; result = v.solve(v.new_case('vpp', 'case'), oracles=False, gap=0.05, out='run');"
        "v.load_case(v.new_case('multimarket', 'other')); print(v.__file__, result.status)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == [str(tmp_path / "site/vppdecomp/__init__.py"), "gap_reached"], done.stderr
    assert (tmp_path / "site/vppdecomp/report/page.html").is_file()


def test_imports_flow_one_way():
    level = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
    wrong = []
    for file in PACKAGE.rglob("*.py"):
        home = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("vppdecomp."):
                other = node.module.split(".")[1]
                if level[other] > level[home] or (home == "engine" and other == "cases"):
                    wrong.append(f"{file.relative_to(PACKAGE)} imports {node.module}")
    assert not wrong


def test_the_engine_knows_nothing_of_energy():
    words = re.compile(r"\b(battery|batteries|thermal|wind|energy|mwh?|bids?)\b", re.IGNORECASE)
    assert not [
        file.name
        for file in (PACKAGE / "engine").rglob("*.py")
        if words.search(file.read_text(encoding="utf-8"))
    ]


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for name in vppdecomp.__all__:
        assert getattr(vppdecomp, name).__doc__
        assert f"`{name}" in page


def test_the_settings_page_matches_the_code():
    script = runpy.run_path(str(ROOT / "scripts/settings_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run scripts/settings_reference.py"


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        "\n".join(
            re.findall(
                r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.DOTALL
            )
        ),
        names,
    )
    assert names["result"].status == "gap_reached"
