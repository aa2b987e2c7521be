"""A short form of `python -m validation.faults`: each fault is tried until it first shows."""

from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

from lvpca_ref.testing import FactorDesign, assert_solver, catalogue, default_cases
from validation import faults
from validation.planted import FAULTS_WITH_OPTIONS, SOLVER_FAULTS, admm
from validation.planted_moments import FACTOR_FAULTS, MOMENT_FAULTS

NAMED = list(catalogue().values())
HARD = FactorDesign("a/b", (3, 2), 3, "x", n_points=2, correlation=0.5, absent=True, gaps=True)


def cases_of(check):
    return default_cases(**{key: check.keywords.get(key) for key in ("features", "sizes")})


def first_properties(name, cases):
    check = faults.WRONG[name]
    with np.errstate(all="ignore"):
        reports = (check([case], shrink=False) for case in cases)
        return next(([f.property for f in r.failures] for r in reports if r.failures), [])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SOLVER_FAULTS)
def test_a_named_case_catches_the_fault(name):
    assert first_properties(name, NAMED) not in ([], ["exception"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in FAULTS_WITH_OPTIONS if name != "a hang"])
def test_an_option_catches_its_fault_under_the_right_property(name):
    assert first_properties(name, cases_of(faults.WRONG[name])) == [FAULTS_WITH_OPTIONS[name][2]]


@pytest.mark.parametrize(
    "name", [*(f"moments: {n}" for n in MOMENT_FAULTS), *(f"factors: {n}" for n in FACTOR_FAULTS)]
)
def test_a_biased_estimator_is_caught(name):
    record = faults.run(name, seed=0, designs=[HARD] if name.startswith("factors") else None)
    assert record["failures"] and "exception" not in record["properties"]


@pytest.mark.parametrize("name", faults.RIGHT)
def test_what_is_right_passes(name):
    if "moments" in name:
        fewer = {"designs": [HARD] if name.startswith("factors") else None}
    else:
        fewer = {"cases": cases_of(faults.RIGHT[name])[::5]}
    assert faults.run(name, seed=0, **fewer)["passed"]


def test_the_iteration_limit_on_faulty_solvers_is_not_what_catches_them():
    assert_solver(partial(admm, fault="only the limit"), NAMED)


def test_a_stopped_run_goes_on_and_a_missed_fault_fails_it(tmp_path, monkeypatch):
    log, name, seeds = tmp_path / "log.jsonl", "trace 1.00001", []

    def run(name, seed):
        seeds.append(seed)
        caught = {"passed": seed == 2, "failures": 1, "fixed_failures": 1, "properties": []}
        return {"name": name, "seed": seed, "cpu_seconds": 0.0, **caught}

    def status(count):
        arguments = ["--only", name, "--log", str(log), "--seeds", str(count)]
        return CliRunner().invoke(faults.main, arguments).exit_code

    monkeypatch.setattr(faults, "run", run)
    assert status(2) == 0
    log.write_text(log.read_text()[:-9])
    assert status(3) == 1
    assert seeds == [0, 1, 1, 2]
