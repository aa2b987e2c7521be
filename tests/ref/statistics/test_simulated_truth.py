"""The simulator's default truth in closed form, and its forms of input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import simulate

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
    data = simulate(2, 2, 49)
    shapes = np.reshape([*subject, *replicate], (6, -1))
    shapes /= np.sqrt(np.mean(shapes**2, axis=1, keepdims=True))
    assert_allclose([*data.subject_components, *data.replicate_components], shapes, atol=1e-12)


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
    assert_array_equal(found.subject_scores, found.levels["a"].scores)
    assert_array_equal(found.rho, np.eye(len(table.columns) - 1))
    assert found.replicate_scores.shape == (8, 3) and found.design.equals(table)
