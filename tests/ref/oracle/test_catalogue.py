import numpy as np
import pytest
from hypothesis import Phase, find, given, settings

from lvpca_ref.testing import FEATURES, Design, catalogue, datasets, default_cases, problems
from lvpca_solvers import solve

KNOWN = [case for case in catalogue(FEATURES).values() if case.optimum is not None]


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case.name)
def test_the_reference_encloses_the_closed_form(case):
    ours, size = case.reference, np.abs(case.problem.matrix).max()
    assert ours.objective - 1e-13 * size <= case.optimum <= ours.upper_bound + 1e-15 * size
    assert ours.upper_bound - ours.objective <= 1e-8 * size
    if case.vector is not None:
        assert abs(ours.vector @ case.vector) == pytest.approx(1, abs=1e-8)


def test_every_default_reference_has_a_gap_far_below_the_tolerance():
    assert max(case.reference.gap for case in default_cases()) < 5e-8


def test_a_seed_fixes_the_random_cases_and_leaves_the_named_ones():
    def matrices(seed):
        return [case.problem.matrix.tobytes() for case in default_cases(seed)]

    first, other, _, _, again = map(matrices, (11, 12, 13, 14, 11))
    named = len(catalogue())
    assert first == again
    assert first[:named] == other[:named]
    assert not set(first[named:]) & set(other[named:])


def spectrum(problem):
    return np.linalg.eigvalsh(problem.matrix) / np.abs(problem.matrix).max()


HARD_KINDS = {
    "one point": lambda p: p.n == 1,
    "unequal blocks": lambda p: len(set(p.block_sizes)) > 1,
    "indefinite": lambda p: spectrum(p)[0] < -0.1 < 0.1 < spectrum(p)[-1],
    "rank-deficient": lambda p: abs(spectrum(p)[0]) < 1e-12,
    "tied": lambda p: p.n > 1 and np.diff(spectrum(p))[-1] < 1e-12,
    "deep deflation": lambda p: len(p.deflate) >= 3,
    "tiny": lambda p: np.abs(p.matrix).max() < 1e-11,
    "huge": lambda p: np.abs(p.matrix).max() > 1e7,
    "not tight": lambda p: p.alpha > np.abs(p.matrix).max() and solve(p, "admm").rank > 1,
}


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_the_strategy_reaches_each_hard_kind(kind):
    quick = settings(max_examples=300, phases=[Phase.generate], derandomize=True, database=None)
    assert HARD_KINDS[kind](find(problems(), HARD_KINDS[kind], settings=quick))


@given(datasets(unbalanced=True))
def test_a_data_set_lacks_exactly_what_its_design_says(data):
    assert data.Y.shape == data.design.shape
    assert (np.isnan(data.Y) == ~data.design.observed[:, :, None, None]).all()
    assert data.design.observed.any(axis=1).all()


def test_data_have_the_covariance_of_the_model():
    design = Design(200_000, 3, 1, 2, correlation=0.5, noise_variance=0.3)
    Y = design.data(np.random.default_rng(0).standard_normal(design.shape))[:, :, 0]
    np.testing.assert_allclose(Y.mean(axis=0), design.mean, atol=0.02)
    X, K_z, K_w = Y - design.mean, design.subject, design.replicate
    for j, expected in enumerate([K_z + K_w + 0.3 * np.eye(2), K_z + K_w / 2, K_z + K_w / 4]):
        np.testing.assert_allclose(X[:, 0].T @ X[:, j] / len(X), expected, atol=0.02)
