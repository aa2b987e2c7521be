"""The examples of the README and of the manual run, and their links lead somewhere."""

import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

from lvpca_ref._cli import COMMANDS, main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(text):
    """Each runnable block, after blank lines that make a traceback give the line of the page."""
    found = (match for match in BLOCK.finditer(text) if not match[1])
    return ["\n" * text.count("\n", 0, match.start(2)) + match[2] for match in found]


def run(page, monkeypatch):
    # Dataclasses and pickle look a class up by its module.
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    try:
        for code in examples(page.read_text(encoding="utf-8")):
            exec(compile(code, str(page), "exec"), vars(module))
    finally:
        plt.close("all")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p.read_text(encoding="utf-8"))], ids=lambda p: p.name
)
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page, monkeypatch)


def test_a_broken_example_is_reported_at_its_line(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    blocks = "```python\nx = 0\n```\n<!-- not run -->\n```python\nx = 1\n```\n```python\n1 / x\n```"
    page.write_text(blocks)
    with pytest.raises(ZeroDivisionError) as caught:
        run(page, monkeypatch)
    assert caught.traceback[-1].lineno + 1 == 9


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_flag_in_the_manual_exists():
    commands = [main.get_command(None, name) for name in COMMANDS]
    commands += [sub for each in commands for sub in getattr(each, "commands", {}).values()]
    options = [option for command in commands for option in command.params]
    known = {"--help"}.union(*(option.opts + option.secondary_opts for option in options))
    for page in PAGES:
        # pip and the scripts of validation/ have flags of their own.
        text = re.sub(
            r"(python -m validation|pip install)[^`\n]*", "", page.read_text(encoding="utf-8")
        )
        assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) - known == set(), page.name


def test_links_outside_the_site_lead_to_files():
    # mkdocs checks those inside it.
    for source in [PAGES[0], *(ROOT / "notebooks").glob("*.ipynb")]:
        text = source.read_text(encoding="utf-8")
        if source.suffix == ".ipynb":
            cells = json.loads(text)["cells"]
            text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
        targets = re.findall(r'[^"]\]\(([\w./-]+)[#)]', text)
        assert targets, source.name
        assert [name for name in targets if not (source.parent / name).exists()] == []


def test_the_site_has_every_public_name_and_fetches_nothing(tmp_path):
    pytest.importorskip("mkdocstrings")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)

    api = (tmp_path / "api.html").read_text(encoding="utf-8")
    parts = ["", ".eeg", ".io", ".plots", ".steps", ".testing"]
    for module in ["lvpca_solvers", *(f"lvpca_ref{part}" for part in parts)]:
        shown = re.findall(rf'<h3 id="{module}\.(\w+)"', api)
        assert sorted(shown) == sorted(import_module(module).__all__)
    assert "<code>gamma, alpha, lam</code>" in api, "Parameters documented together stay together."
    assert "<blockquote>" not in api, "An example is shown as code."
    for page in tmp_path.glob("*.html"):
        fetched = r'<(?:script|link|img)[^>]*"(?:https?:)?//'
        assert not re.search(fetched, page.read_text(encoding="utf-8")), page.name
