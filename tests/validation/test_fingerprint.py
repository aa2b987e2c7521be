import ast
import runpy
import sys
from dataclasses import replace
from functools import partial

import pytest

from lvpca_ref import LVPCA, simulate
from lvpca_ref.steps import PAPER, unbiased_moments
from lvpca_ref.study._fingerprint import NOT_NUMERICAL, PACKAGES, library_digest
from lvpca_ref.study._measures import measure
from lvpca_ref.study._run_key import RunKey
from validation.study.registry import ESTIMATORS, SETTINGS
from validation.study.studies import STUDIES

from .test_harness import cell

PLAIN = "def f(x):\n    return [2 * y for y in x] if x else g(x, 1)\n"
CACHED = "import functools\n@functools.cache\ndef g(): return {}\ndef f(): return g()"
FACTORY = """
from dataclasses import dataclass, field
def sizes(): return [{}]
@dataclass
class Options:
    sizes: list = field(default_factory=sizes)
def f(): return Options()
"""
DRESSED = '''"""A module."""
def f(x):
    """A function."""
    # A comment.
    return (
        [2*y for y in x]
        if x
        else g(x, 1,)
    )
'''


def full_digest(*things):
    return RunKey(*things).key


def test_the_library_digest_sees_numerical_changes_and_no_others(tmp_path):
    def after(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return library_digest([tmp_path])

    first = after("_moments.py", PLAIN)
    assert after("_moments.py", DRESSED) == first
    for folder in ("io", "plots", "_cli", "testing"):
        assert after(f"{folder}/_new.py", PLAIN) == first
    changed = after("_moments.py", PLAIN.replace("2", "3"))
    assert len({first, changed, after("_tuning/new.py", PLAIN)}) == 3


def test_numerical_modules_import_nothing_that_the_digest_leaves_out():
    for path in PACKAGES[0].rglob("*.py"):
        if path.relative_to(PACKAGES[0]).with_suffix("").parts[0] in NOT_NUMERICAL:
            continue
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                assert node.module.partition(".")[0] not in NOT_NUMERICAL, path


def test_a_function_keeps_its_digest_when_the_rest_of_its_cell_changes():
    longer = cell(f"seeds = 10\n{PLAIN}def other(): pass")
    assert full_digest(cell(PLAIN)["f"]) == full_digest(longer["f"]) is not None


def test_a_value_that_cannot_be_pickled_gives_no_digest():
    assert full_digest(cell("def f(): return next(g)", g=(x for x in "ab"))["f"]) is None


def test_everything_that_a_function_depends_on_changes_its_digest():
    def closing_over(value):
        return lambda Y: LVPCA(1, recipe=value).fit(Y)

    variants = [
        cell(PLAIN)["f"],
        cell(PLAIN.replace("2", "2.0"))["f"],
        cell(PLAIN.replace("(x):", "(x=1):"))["f"],
        cell(PLAIN + "def g(x, y): return f(y)")["f"],
        cell(PLAIN + "def g(x, y): return f(x)")["f"],
        cell("def f(x): return g(x, a=1)")["f"],
        cell("def f(x): return g(x, b=1)")["f"],
        *cell("both = lambda x: 1, lambda x: 2")["both"],
        *(cell(f"def f(x): return [y + C for y in x]\nC = {c}")["f"] for c in (1, 2)),
        *(cell(CACHED.format(c))["f"] for c in (1, 2)),
        *(cell(FACTORY.format(c))["f"] for c in (1, 2)),
        closing_over({"a": 1, "b": 2}),
        closing_over({"b": 2, "a": 1}),
        closing_over(PAPER),
        closing_over(replace(PAPER, moments=unbiased_moments)),
        closing_over(LVPCA(alpha=1)),
        closing_over(LVPCA(alpha=2)),
        partial(simulate, n_subjects=10),
        partial(simulate, n_subjects=11),
    ]
    assert len({full_digest(variant) for variant in variants} - {None}) == len(variants)


@pytest.mark.parametrize("source", ["import own\ndef f(): own.g()", "def f(): from own import g"])
def test_a_module_of_ones_own_is_followed(source, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "own", raising=False)
    (tmp_path / "own.py").write_text("LEVEL = 1\ndef g(): return LEVEL")
    monkeypatch.syspath_prepend(tmp_path)
    before = full_digest(cell(source)["f"])
    monkeypatch.setattr("own.LEVEL", 2)
    assert full_digest(cell(source)["f"]) != before


def test_a_file_edited_after_its_import_gives_no_digest(tmp_path):
    (path := tmp_path / "edited.py").write_text(PLAIN)
    loaded = runpy.run_path(str(path))["f"]
    before = full_digest(loaded)
    path.write_text(PLAIN.replace("2", "30"))
    assert before is not None and full_digest(loaded) is None
    assert full_digest(runpy.run_path(str(path))["f"]) not in (None, before)


def test_every_registered_function_has_a_digest():
    functions = [
        f for kind in (ESTIMATORS, SETTINGS) for one in kind.values() for f in one.values()
    ]
    assert len(STUDIES) == len(ESTIMATORS) and full_digest(functions, measure) is not None
