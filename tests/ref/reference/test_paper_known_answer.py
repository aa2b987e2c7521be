"""The plain version reproduces the authors' R package, and stands on its own."""

import ast
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from lvpca_ref.reference import paper

GOLDEN = Path(__file__).parents[2] / "golden"
LEVELS = ("subject", "replicate")


@pytest.mark.parametrize("solver", ["fast", "admm", "cvxpy"])
def test_every_field_of_the_authors_converged_fit_is_reproduced(solver):
    known = json.loads((GOLDEN / "small_a.json").read_text())
    Y = np.loadtxt(GOLDEN / "small_a.csv", delimiter=",").reshape(known["shape"])
    given = {x: {level: known[level][x] for level in LEVELS} for x in ("gamma", "alpha", "lam")}
    fit = paper.fit(Y, 2, delta=known["delta"], solver=solver, **given)

    for name in ("rho", "c", "noise_variance"):
        np.testing.assert_allclose(getattr(fit, name), known[name], atol=1e-9)
    for name in LEVELS:
        ours, theirs = getattr(fit, name), known[name]
        np.testing.assert_allclose(ours.covariance, theirs["covariance"], atol=1e-9)
        flip = np.sign(np.sum(ours.components * theirs["components"], axis=1))
        found = {
            "components": ours.components * flip[:, None],
            "scores": (ours.scores * flip).reshape(-1, 2),
            "eigenvalues": ours.eigenvalues,
            "fve": ours.fve,
        }
        for field, value in found.items():
            np.testing.assert_allclose(value, theirs[field], atol=1e-3, rtol=0)


def test_it_shares_no_statistics_with_the_code_that_it_checks():
    nodes = list(ast.walk(ast.parse(Path(paper.__file__).read_text(encoding="utf-8"))))
    names = [alias.name for x in nodes if isinstance(x, ast.Import) for alias in x.names]
    names += ["." * x.level + (x.module or "") for x in nodes if isinstance(x, ast.ImportFrom)]
    packages = {name.split(".")[0] for name in names} - sys.stdlib_module_names
    assert packages == {"numpy", "scipy", "cvxpy", "lvpca_solvers"}


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((12, 3, 6), {}, r"shape \(N, J, M, P\)"),
        ((12, 1, 1, 6), {}, "at least 2"),
        ((12, 3, 1, 6), {"select": "CV"}, "select must be"),
        ((12, 3, 1, 6), {"folds": [0, 0, 1, 1]}, "folds must"),
        ((9, 3, 1, 6), {}, "folds must"),
        ((12, 3, 1, 6), {"solver": "scs"}, "solver must be"),
    ],
)
def test_input_outside_the_paper_is_refused(shape, settings, message):
    Y = np.random.default_rng(0).normal(size=shape).cumsum(axis=-1)
    with pytest.raises(ValueError, match=message):
        paper.fit(Y, 1, **settings)
