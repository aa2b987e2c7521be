"""The oracle runs where only NumPy, SciPy, pandas and click can be imported."""

import subprocess
import sys

SCRIPT = """
import sys
from importlib.machinery import PathFinder
from importlib.metadata import packages_distributions

KEPT = {"numpy", "scipy", "pandas", "click", "lvpca_ref", "lvpca_solvers"}
KEPT |= {"dateutil", "pytz", "tzdata", "six", "colorama"}  # What those install.
ABSENT = set(packages_distributions()) - KEPT - sys.stdlib_module_names


class Light(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in ABSENT else super().find_spec(name, path, target)


sys.meta_path[sys.meta_path.index(PathFinder)] = Light

from click.testing import CliRunner

from lvpca_ref._cli import main
from lvpca_ref.testing import catalogue, check_pipeline, check_solver, pipeline_cases


def says(words, *arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert words in result.output, result.output


says("oracle", "--help")
says("full install", "demo", "--out", "demo")
says("Wrote", "oracle", "cases", "--out", "solver", "--features", "lam", "--sizes", "3,3")
says("[missing]", "oracle", "check", "solver")
says("Wrote", "oracle", "cases", "--out", "moments", "--moments", "--factors")
says("[missing]", "oracle", "check", "moments")
decline = sys.executable, "-Sc", "import os; os._exit(77)"
says("not implemented", "oracle", "run", "--moments", "--", *decline)
assert check_solver("fast", [catalogue()["mixed_signs"]], timeout=60).passed
assert check_pipeline(lambda case: case.expected, pipeline_cases()[:4]).passed
"""


def test_each_kind_of_check_runs_without_the_other_dependencies(tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
