"""The plain ADMM, iterate by iterate."""

import numpy as np
import pytest
from numpy.linalg import norm

from lvpca_solvers import solve
from lvpca_solvers._admm import solve_admm

from .examples import weighted
from .literal import literal_projection, literal_prox


def literal_admm(problem, steps, relaxation):
    S, tau = problem.matrix, problem.unit
    A = C = np.zeros_like(S)
    for k in range(1, steps + 1):
        H, previous = literal_projection(A - C + S / tau, problem.deflate), A
        relaxed = relaxation * H + (1 - relaxation) * A
        A = literal_prox(problem, relaxed + C, tau)
        C = C + relaxed - A
        if k in (10, 22, 37):
            ratio = (norm(H - A) / norm(H)) / (norm(A - previous) / norm(C))
            factor = 2 if ratio > 2 else 0.5 if ratio < 0.5 else 1
            tau, C = tau * factor, C / factor
    return H, tau * C


@pytest.mark.parametrize(("relaxation", "steps"), [(1.0, 1), (1.0, 9), (None, 45)])
@pytest.mark.parametrize("lam", [0.02, 0.3])
def test_the_iterates_are_the_papers(monkeypatch, relaxation, steps, lam):
    if relaxation:
        monkeypatch.setattr("lvpca_solvers._admm.RELAXATION", relaxation)
    problem = weighted(alpha=lam / 3, lam=lam, signal=0.3)
    solution = solve_admm(problem, tol=1e-12, max_iter=steps)
    assert solution.n_iter == steps
    expected = literal_admm(problem, steps, relaxation or 1.6)
    np.testing.assert_allclose((solution.H, solution.dual), expected, atol=1e-10)


def test_a_start_at_the_optimum_needs_one_iteration():
    problem = weighted()
    assert solve(problem, "admm", start=solve(problem, "admm", 1e-12)).n_iter == 1
