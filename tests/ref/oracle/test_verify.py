import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lvpca_solvers
from lvpca_ref import LVPCA, Curves, simulate
from lvpca_ref._cli import main
from lvpca_ref._verify.certificate import Problem
from lvpca_ref._verify.model import check_model
from lvpca_ref.testing import FactorDesign, catalogue
from lvpca_solvers import FantopeProblem, SparseGroupPenalty

from .test_penalties import ElasticNet

GOLDEN = Path(__file__).parents[2] / "golden"
RELEASED = GOLDEN / "released_7b8045e" / "results"
Y = simulate(n_subjects=40, n_points=12, random_state=0).Y
FIXED = {"n_components": 2, "gamma": 1.0, "alpha": 0.05, "lam": 0.3}


def verify(*arguments):
    return CliRunner().invoke(main, ["verify", *map(str, arguments)])


def saved(model, folder):
    model.save(folder / "model.npz")
    return folder / "model.npz"


@pytest.fixture(scope="module", params=["refit", "penalized"])
def fit(request, tmp_path_factory):
    model = LVPCA(**FIXED if request.param == "penalized" else {"n_components": 2}).fit(Y)
    return request.param, saved(model, tmp_path_factory.mktemp("fit"))


def test_a_new_fit_verifies_and_its_problem_is_named(fit):
    kind, path = fit
    result = verify(path)
    assert result.exit_code == 0, result.output
    assert f"\n{kind}: " in result.stdout and "4 certificates hold" in result.stdout


@pytest.mark.parametrize("path", [RELEASED, GOLDEN / "model_v1.npz"])
def test_released_fits_verify(path):
    result = verify(path)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    "unit, settings",
    [
        (1e-6, {"n_components": 3}),
        (1e5, {"n_components": 2, "periodic": True}),
        (1, FIXED | {"solver": "admm", "tol": 1e-3}),
        (1, FIXED | {"recipe": "paper", "variate_weights": [1, 0, 2], "gamma": 1e4}),
        (1, FIXED | {"alpha": 3.0, "lam": 0.0}),
    ],
)
def test_fits_on_an_uneven_grid_verify(tmp_path, unit, settings):
    curves = Curves(unit * Y, times=np.linspace(1, 2, 12) ** 3)
    result = verify(saved(LVPCA(**settings).fit(curves), tmp_path))
    assert result.exit_code == 0, result.output


def test_a_fit_of_three_levels_verifies(tmp_path):
    design = FactorDesign("a/b", (8, 2), 3, "x", n_points=8, noise_variance=0.1)
    curves = design.curves(design.data(np.random.default_rng(0).standard_normal(design.shape)))
    model = LVPCA(levels="a/b", mean="x", n_components=1).fit(curves)
    result = verify(saved(model, tmp_path))
    assert result.exit_code == 0 and "3 certificates hold" in result.stdout, result.output


@pytest.mark.parametrize("name", ["both_penalties", "last_direction", "not_tight", "huge_scale"])
def test_the_bound_is_the_closed_form_and_no_dual_lowers_it(name):
    case = catalogue()[name]
    problem, U = Problem.of(case.problem), case.reference.dual
    assert problem.bound(U) == pytest.approx(case.optimum, rel=1e-7)
    for wrong in (3 * U, case.problem.matrix, -U):
        assert problem.bound(wrong) >= case.optimum - 1e-12 * abs(case.optimum)


def test_no_code_of_the_solvers_runs(fit):
    model, called = LVPCA.load(fit[1]), set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code))
    try:
        assert not any(one.faults for one in check_model(model, None))
    finally:
        sys.setprofile(None)
    folder = Path(lvpca_solvers.__file__).parent
    files = {Path(code.co_filename) for code in called}
    assert any(file.name == "certificate.py" for file in files)
    # The grid builds an empty penalty, which only checks its arguments.
    assert {file.name for file in files if folder in file.parents} <= {"_checks.py", "_penalty.py"}
    assert not {code.co_name for code in called} & {"value", "prox"}


def turned(v):
    """Another unit vector with the same zeros."""
    u = v * (1 + 0.02 * np.cos(np.arange(len(v))))
    return u / np.linalg.norm(u)


def solution(**changes):
    def tamper(level):
        *rest, last = level.solutions
        changed = replace(last, **{name: f(getattr(last, name)) for name, f in changes.items()})
        return {"solutions": (*rest, changed)}

    return tamper


def problem(**changes):
    def tamper(level):
        *rest, last = level.problems
        parts = {key: getattr(last, key) for key in ("matrix", "block_sizes", "deflate", "penalty")}
        parts |= {name: f(parts[name]) for name, f in changes.items()}
        return {"problems": (*rest, FantopeProblem(**parts))}

    return tamper


def component(level, f=turned):
    first, last = level.components
    return {"components": np.array([f(first / 6) * 6, last])}


def component_and_vector(level):
    first, last = level.solutions
    return component(level) | {"solutions": (replace(first, vector=turned(first.vector)), last)}


def bump(X, a, b):
    X = X.copy()
    X[a, b] = X[b, a] = X[a, b] - 1e-4
    return X


@pytest.mark.parametrize(
    "tamper, words",
    [
        (component, "differs from the certified vector"),
        (lambda level: component(level, lambda v: v + 1e-20), "zeros"),
        (component_and_vector, "neither optimal"),
        (lambda level: {"components": level.components[:1]}, "but 2 certificates"),
        (lambda level: {"gamma": 1.01 * level.gamma + 1e-3}, "covariance and gamma"),
        (solution(H=lambda H: 1.0001 * H), "trace"),
        (solution(H=lambda H: H * np.nan), "not finite"),
        (solution(upper_bound=lambda bound: bound * (1 - 1e-8)), "stored bound"),
        (solution(upper_bound=lambda bound: bound * (1 + 1e-8)), "stored bound"),
        (solution(objective=lambda value: value * (1 + 1e-8)), "stored objective"),
        (solution(gap=lambda gap: gap - 1e-7), "stored gap"),
        (problem(matrix=lambda S: 1.0001 * S), "stored objective"),
        (problem(matrix=lambda S: bump(S, 0, 0)), "covariance and gamma"),
        (problem(matrix=lambda S: bump(S, 0, 35)), "covariance and gamma"),
        (problem(deflate=lambda V: V[:0]), "deflate exactly"),
        (problem(penalty=lambda p: SparseGroupPenalty([12] * 3, p.alpha, 0.31)), "fit's lam"),
    ],
)
def test_a_tampered_model_fails(fit, tmp_path, tamper, words):
    model = LVPCA.load(fit[1])
    level = model.levels_["replicate"]
    vars(level).update(tamper(level))
    result = verify(saved(model, tmp_path))
    assert result.exit_code == 1 and words in result.stdout, result.output
    assert "subject component" not in result.stdout and "component 0" not in result.stdout
    assert "replicate component 3" not in result.stdout


def test_a_loose_fit_fails_at_a_finer_tolerance(tmp_path):
    model = LVPCA(**FIXED, solver="admm", tol=1e-2).fit(Y)
    result = verify(saved(model, tmp_path), "--tol", 1e-9)
    assert result.exit_code == 1 and "above tol" in result.stdout


def test_a_gap_that_only_an_older_rule_passed_is_pointed_out():
    path = RELEASED.with_name("stiff_model.npz")
    result = verify(path)
    assert result.exit_code == 0 and "older fit" in result.stdout, result.output
    assert verify(path, "--tol", 1e-6).exit_code == 1


def test_a_fit_without_its_problems_is_not_verified(tmp_path):
    result = verify(saved(LVPCA(**FIXED, penalty=ElasticNet).fit(Y), tmp_path))
    assert result.exit_code == 1 and "penalty class of your own" in result.stdout


def table(change):
    def edit(path):
        change(pd.read_csv(path, converters={"time": float, "loading": float})).to_csv(
            path, index=False
        )

    return edit


def lower_bound(path):
    summary = json.loads(path.read_text())
    summary["levels"]["subject"]["components"][0]["certificate"]["upper_bound"] -= 1e-6
    path.write_text(json.dumps(summary))


@pytest.mark.parametrize(
    "name, edit, words",
    [
        ("components.csv", table(lambda t: t[::-1]), None),
        ("components.csv", table(lambda t: t.assign(loading=t.loading + 1e-9)), "differs"),
        ("components.csv", table(lambda t: t.assign(time=t.time[::-1].to_numpy())), "differs"),
        ("components.csv", table(lambda t: t[1:]), "no loading"),
        ("components.csv", table(lambda t: pd.concat([t[:1], t])), "rows"),
        ("components.csv", table(lambda t: t.drop(columns="loading")), "not as a fit writes"),
        ("components.csv", Path.unlink, "missing"),
        ("summary.json", lower_bound, "subject component 1 has upper_bound"),
        ("model.npz", lambda path: path.write_bytes(path.read_bytes()[:-99]), "damaged"),
    ],
)
def test_the_tables_must_agree_with_the_model(tmp_path, name, edit, words):
    folder = shutil.copytree(RELEASED, tmp_path / "results")
    edit(folder / name)
    result = verify(folder)
    assert result.exit_code == (1 if words else 0), result.output
    assert (words or "certificates hold") in result.stdout
