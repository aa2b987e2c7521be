"""The simulator's default truth in closed form, and its forms of input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lvpca_ref import LVPCAWarning, simulate
from lvpca_ref._data.shapes import intermediate_components, paper_components, true_components
from lvpca_ref._data.simulation import _sampler

T = np.linspace(0, 1, 49)
TABLE = pd.DataFrame({"a": list("ppppqqqq"), "b": list("xxyy") * 2, "replicate": list("uv") * 4})


def spline(b):
    """The cubic B-spline with the knots (b - 4) / 16 to b / 16."""
    u = np.abs(16 * T - b + 2)
    return (np.maximum(2 - u, 0) ** 3 - 4 * np.maximum(1 - u, 0) ** 3) / 6


def test_the_papers_components_are_splines_a_sine_and_a_late_rise():
    zero, rise = 0 * T, np.cos(np.pi * (T - 0.75)) * (T - 0.75) * (T > 0.75)
    subject = [
        [spline(4), zero, zero],
        [zero, spline(7), zero],
        [zero, zero, np.sin(2 * np.pi * T)],
    ]
    replicate = [[zero, spline(9), zero], [zero, zero, spline(12)], [rise] * 3]
    assert_allclose(paper_components("subject", T), subject, atol=1e-14)
    assert_allclose(paper_components("replicate", T), replicate, atol=1e-14)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (0, [(0, 9), (1, 13), (2, 5)]),
        (1, [(1, 12), (2, 16), (0, 8)]),
        (2, [(2, 15), (0, 6), (1, 11)]),
    ],
)
def test_each_further_level_moves_its_splines_on_by_a_variate_and_three_knots(index, expected):
    shapes = [np.outer(np.eye(3)[variate], spline(b)) for variate, b in expected]
    assert_allclose(intermediate_components(index, T), shapes, atol=1e-14)


@pytest.mark.filterwarnings("error")
def test_components_get_mean_square_one_and_a_cosine_over_005_is_pointed_out():
    grid, weights = np.array([0.0, 1, 4]), np.tile([1, 2, 3], 2) / 12
    given = np.array([[3, 0, 0, 0, 1, 0], [0, 0, 2, 0, 0, 0.0]])
    assert_allclose(true_components("x", given, grid), given / np.sqrt([[11 / 12], [1]]))
    for cosine in (0.049, 0.051):
        given = np.zeros((2, 6))
        given[0, 2], given[1, 2], given[1, 1] = 1, cosine, np.sqrt(1 - cosine**2)
        given /= np.sqrt(weights)
        if cosine < 0.05:
            assert_allclose(true_components("x", given, grid), given)
    with pytest.warns(LVPCAWarning, match="cosine 0.05"):
        true_components("x", given, grid)


@pytest.mark.parametrize(
    ("arguments", "shape"),
    [
        ({"n_subjects": 1}, (1, 5, 3, 100)),
        ({"n_replicates": 1, "times": T, "n_points": 49}, (100, 1, 3, 49)),
        (
            {"subject_components": np.ones((1, 2, 4)), "replicate_components": np.ones((0, 8))},
            (100, 5, 2, 4),
        ),
        (
            {"subject_components": np.ones((1, 100)), "replicate_components": lambda t: [t]},
            (100, 5, 1, 100),
        ),
    ],
)
def test_the_shape_follows_from_the_times_or_the_components(arguments, shape):
    assert simulate(**arguments).Y.shape == shape


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": T[:9]}, "n_points is 49, but times has 9"),
        ({"subject_components": np.ones((1, 50))}, "must have shape"),
        ({"subject_components": np.ones((1, 0))}, "must have shape"),
        ({"subject_components": np.ones(49)}, "must have shape"),
        ({"subject_components": np.ones((1, 49))}, "numbers of variates"),
        ({"subject_components": np.eye(2, 147) * [[1], [0]]}, "Component 2 of subject_comp"),
        ({"subject_eigenvalues": [1, 0.5, -0.1]}, "3 numbers of at least 0"),
        ({"subject_eigenvalues": [1]}, "3 numbers of at least 0"),
        ({"noise_variance": -0.1}, "noise_variance must"),
        ({"noise_variance": [1, 1]}, "noise_variance must"),
        ({"mean": np.ones((4, 3, 49))}, "mean must"),
        ({"eigenvalues": {"other": 1}}, "keys out of the levels"),
        ({"eigenvalues": []}, "keys out of the levels"),
        ({"levels": "a"}, "together"),
        ({"score_distribution": "cauchy"}, "score_distribution must"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(2, 2, 49, **arguments)


@pytest.mark.parametrize("name", ["normal", "t", "laplace", "exponential", "uniform"])
def test_scores_follow_the_named_law_with_mean_zero_and_variance_one(name):
    law = {"normal": stats.norm, "t": stats.t(5), "exponential": stats.expon}.get(name)
    law, scores = law or getattr(stats, name), _sampler(name)(np.random.default_rng(0), (200_000,))
    levels = np.array([0.01, 0.25, 0.5, 0.75, 0.99])
    expected = (law.ppf(levels) - law.mean()) / law.std()
    assert_allclose(np.quantile(scores, levels), expected, atol=0.01, rtol=0.012)


@pytest.mark.parametrize("rho", [None, np.ones((6, 6))])
def test_replicate_scores_have_the_covariance_rho_times_the_eigenvalue(rho):
    def identity(rng, shape):
        return np.eye(6)[..., None].repeat(3, axis=2) if len(shape) == 3 else np.zeros(shape)

    found = simulate(6, 6, 49, rho=rho, score_distribution=identity)
    expected = [[(1, 0.5, 0.3, 0, 0, 0)[abs(j - k)] for j in range(6)] for k in range(6)]
    for scores, eigenvalue in zip(found.replicate_scores.T, (1, 0.5, 0.25), strict=True):
        assert_allclose(
            scores @ scores.T / eigenvalue, expected if rho is None else rho, atol=1e-12
        )


@pytest.mark.parametrize("variance", [None, 4])
def test_the_noise_has_the_given_variance_and_by_default_one(variance):
    zero = {"subject": [0] * 3, "replicate": [0] * 3}
    options = {"noise_variance": variance} if variance else {}
    Y = simulate(20, 2, eigenvalues=zero, random_state=0, **options).Y
    assert np.mean(Y**2) == pytest.approx(variance or 1, rel=0.04)


@pytest.mark.parametrize(
    ("mean", "effects"), [((49,), (2,)), ((147,), (2, 147)), ((3, 49), (2, 3, 49))]
)
def test_fixed_effects_are_added_in_each_of_their_forms(mean, effects):
    mean, effects = (np.random.default_rng(0).normal(size=shape) for shape in (mean, effects))
    plain = simulate(4, 2, 49, random_state=1).Y
    Y = simulate(4, 2, 49, mean=mean, replicate_effects=effects, random_state=1).Y
    shift = mean.reshape(-1, 49) + effects.reshape((2, 3, 49) if effects.ndim > 1 else (2, 1, 1))
    assert_allclose(Y, plain + shift, atol=1e-12)


@pytest.mark.parametrize("table", [TABLE, TABLE[["a", "b"]]])
def test_curves_of_a_design_are_the_sum_of_their_units_curves(table):
    mean = np.random.default_rng(0).normal(size=(8, 3, 49))
    found = simulate(design=table, levels="a/b", n_points=49, noise_variance=0, mean=mean)
    parts = [level.scores @ level.components for level in found.levels.values()]
    assert_allclose(
        found.curves.rows, mean.reshape(8, -1) + sum(x.repeat(8 // len(x), 0) for x in parts)
    )
    assert_array_equal(
        found.levels["a:b"].components != 0, intermediate_components(0, T).reshape(3, -1) != 0
    )
    assert_array_equal(found.subject_scores, found.levels["a"].scores)
    assert_array_equal(found.rho, np.eye(len(table.columns) - 1))
    assert found.replicate_scores.shape == (8, 3) and found.design.equals(table)


def test_a_spline_is_exactly_zero_at_its_end_knots_despite_rounding():
    t = np.array([3 / 16 + 1e-14, 7 / 16 - 1e-14])
    assert not paper_components("subject", t)[1].any()
