"""The public model, and how SCS behaves towards the program that calls it."""

import os
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scs

from lvpca_solvers import certify, cvxpy_model, solve

from .examples import thirty_points
from .literal import literal_objective

PROBLEM = thirty_points(True, 2, 1.0)


@pytest.mark.parametrize("unit", [1.0, 20.0])
def test_the_model_has_the_papers_objective_and_gives_a_dual(unit):
    model = cvxpy_model(PROBLEM, unit)
    model.solve(cp.SCS, eps=1e-9)
    H = model.var_dict["H"].value
    assert unit * model.value == pytest.approx(literal_objective(PROBLEM, H))
    assert certify(PROBLEM, H, unit * model.constraints[0].dual_value).ok


def test_an_interrupt_that_scs_reports_is_raised(monkeypatch):
    interrupted = {"info": {"status_val": scs.SIGINT, "iter": 25}}
    monkeypatch.setattr(scs.SCS, "solve", lambda self, **start: interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(PROBLEM, "cvxpy")


@pytest.mark.skipif(os.name != "posix", reason="Signals are masked on POSIX only")
def test_an_interrupt_during_the_set_up_is_not_lost(monkeypatch):
    real = scs.SCS.__init__

    def forgetful(self, *args, **settings):
        before = signal.signal(signal.SIGINT, lambda *_: None)
        signal.raise_signal(signal.SIGINT)
        real(self, *args, **settings)
        signal.signal(signal.SIGINT, before)

    monkeypatch.setattr(scs.SCS, "__init__", forgetful)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(PROBLEM, "cvxpy")
    finally:
        signal.signal(signal.SIGINT, before)


def test_threads_leave_the_warning_filters_alone():
    problems = [thirty_points(True, depth, 1.0) for depth in (0, 2, 0, 2)]
    certify(PROBLEM, solve(PROBLEM, "cvxpy").H)  # Imports may add filters.
    before = list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        assert np.all(list(pool.map(lambda p: certify(p, solve(p, "cvxpy").H).ok, problems)))
    assert warnings.filters == before
