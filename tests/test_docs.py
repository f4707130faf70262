"""The examples in the docs run, and the names and links in them exist."""

import importlib
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from kcjax.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "kcref" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, code = page.read_text(), ""
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            code += block
        for line in block.splitlines():
            if language == "sh" and line.startswith("kcenter "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    exec(code, {})
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), f"{target}#{anchor}"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]


def test_the_examples_on_public_data_run(data_folder, tmp_path, monkeypatch, capsys):
    for path in [*(data_folder / "travel").iterdir(), *(data_folder / "roads").iterdir()]:
        (tmp_path / path.name).symlink_to(path.resolve())
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "guide.md").read_text().replace("\\\n", "")
    examples = re.findall(r"^\$ kcenter (.*)\n([^$`]*)", text, re.MULTILINE)
    assert len(examples) == 3
    for line, shown in examples:
        words = [str(next(Path().glob(own))) if "*" in own else own for own in shlex.split(line)]
        assert main(words) == 0, line
        printed = capsys.readouterr().out
        assert all(own.partition(" (")[0] in printed for own in shown.splitlines()), printed


def test_the_example_under_mpi_runs(tmp_path):
    programs = Path(sys.executable).parent
    if not (programs / "mpiexec").exists():
        pytest.skip("mpiexec is not installed beside Python")
    text = (ROOT / "docs" / "scaling.md").read_text()
    [script] = re.findall(r"^(kcenter generate .*\nmpiexec .*)$", text, re.MULTILINE)
    variables = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=variables, text=True)
    assert printed.count("Proven optimal") == 1


def test_the_table_of_algorithms_names_real_code():
    rows = re.findall(r"^\| .*`test_.*\|$", (ROOT / "docs/algorithms.md").read_text(), re.MULTILINE)
    tests = "".join(path.read_text() for path in (ROOT / "property_tests").rglob("test_*.py"))
    assert len(rows) > 10
    for row in rows:
        _, plain, fast, checks = (re.findall(r"`([\w.]+)`", cell) for cell in row.split("|")[1:-1])
        for package, names in [("kcref.paper", plain), ("kcjax.kernels", fast)]:
            for module, name in (own.split(".") for own in names):
                assert hasattr(importlib.import_module(f"{package}.{module}"), name)
        assert all(f"def {name}(" in tests for name in checks)


@pytest.mark.parametrize("name", ["walkthrough", "proof"])
def test_the_examples_draw(name, tmp_path):
    runpy.run_path(ROOT / f"examples/{name}.py")["main"](tmp_path / "out.png")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_reading_order_names_real_code():
    path, root = None, ROOT / "kcref"
    paper = (root / "README.md").read_text().partition("## The extensions")[0]
    for file, names in re.findall(r"^\| (?:`([\w/.]+)` )?\|.*\| (`.*`) \|$", paper, re.MULTILINE):
        path = (root / file if "/" in file else root / "paper" / file) if file else path
        for name in re.findall(r"\w+", names):
            assert re.search(rf"^(def|class) {name}\b", path.read_text(), re.MULTILINE), name
    assert path.name == "driving.py"
