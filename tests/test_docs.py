"""The manual's examples run, its links lead somewhere, and it lists every option."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import pysemrobust as psr

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- needs R -->\n)?```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples():
    for page in PAGES:
        blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
        if plain := [code for needs_r, code in blocks if not needs_r]:
            yield pytest.param(plain, id=page.name)
        if len(plain) < len(blocks):
            yield pytest.param([code for _, code in blocks], id=f"{page.name} with R", marks=pytest.mark.r)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("blocks", list(examples()))
def test_examples_run(blocks, folder):
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psr.SemWarning)
        for code in blocks:
            exec(code, names)
    assert all(value.converged for value in names.values() if isinstance(value, psr.Fit))


def test_the_readmes_command_prints_what_the_readme_shows(folder):
    readme = PAGES[0].read_text(encoding="utf-8")
    command = shlex.split(re.search(r"&& (pysemrobust fit .*)", readme)[1])
    output = subprocess.run(
        [sys.executable, "-m", *command], capture_output=True, check=True, encoding="utf-8"
    )
    shown = re.search(r"```text\n(.*?)```", readme, re.DOTALL)[1].splitlines()
    assert [line for line in shown if line.strip(" .") and line not in output.stdout] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]+\.(?:md|svg|png|py|lav))", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


def test_the_page_of_options_is_current():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    updated = runpy.run_path(str(ROOT / "docs" / "site" / "update.py"))["updated"]
    assert page == updated(page), "Run: python docs/site/update.py"
    assert [name for name in psr.FitOptions.__annotations__ if f"| `{name}` |" not in page] == []


def test_every_exported_name_exists():
    assert [name for name in psr.__all__ if getattr(psr, name).__name__ != name] == []


def test_the_citation_is_of_this_release():
    assert f"\nversion: {psr.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
