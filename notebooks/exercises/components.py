"""Exercises on components and what is done with them: notebooks 1, 5 and 6."""

from functools import partial

import numpy as np
from scipy.stats import false_discovery_control

from lvpca_ref import LVPCA, Curves, Simulation, simulate, steps

from .marking import Wrong, expect, numbers


def mark_roughness(answer) -> str:
    for P in (4, 7):
        D = steps.roughness_matrix([np.arange(P)]).toarray()
        first = np.diff(np.eye(P), axis=0)
        mistakes = {
            "these are first differences, which also penalize a straight line.": first.T @ first,
            "this is a quarter of D. A second difference has the weights 1, -2, 1.": D / 4,
        }
        expect(answer(P), D, f"roughness({P})", mistakes)
    return "Straight lines cost nothing, so a large gamma leaves only those."


def mark_my_penalties(answer) -> str:
    gamma, alpha, lam = numbers(answer(), (3,), "the answer (gamma, alpha, lam)")
    none = np.zeros((0, 150))
    data = simulate(60, 1, 50, replicate_components=none, noise_variance=4, random_state=0)
    found = LVPCA(1, gamma=gamma, alpha=alpha, lam=lam).fit(data.Y).subject_.components[0]
    truth = data.subject_components[0]
    error, kept = np.linalg.norm(found - truth), np.count_nonzero(found)
    if found[50:].any():
        raise Wrong("variates 2 and 3 are not yet zero. Which penalty removes whole variates?")
    if kept > 20:
        raise Wrong(f"{kept} points are left. Which penalty removes single points?")
    if error >= 1:
        cause = "wider" if found.max() < truth.max() else "narrower"
        raise Wrong(
            f"the error is {error:.2f}, and the bump is {cause} than the truth. "
            "gamma widens it, and lam narrows it."
        )
    return f"The error is {error:.2f}, with {kept} points."


def mark_band_shares(answer) -> str:
    component = np.array([3.0, -1, 0, 0, 0, 0, 1, 2, -1])
    mistakes = {
        "square the loadings; these are absolute values.": [0.5, 0, 0.5],
        "divide by the total, so that the shares add up to 1.": [10, 0, 6],
        "the bands lie end to end: reshape to (n_bands, -1).": np.array([10, 5, 1]) / 16,
    }
    expect(answer(component, 3), np.array([10, 0, 6]) / 16, "the shares", mistakes)
    expect(answer(np.array([0, 0, 0, 1.0, 1, 1]), 2), [0, 1], "the shares of two bands")
    return "Try it on model.subject_.components[0]."


def mark_benjamini_hochberg(answer) -> str:
    for p in ([0.04, 0.001, 0.03, 0.6, 0.035], [0.9, 0.2, 0.7]):
        p = np.array(p)
        right = false_discovery_control(p)
        mistakes = {
            "return the values in the order in which they came.": np.sort(right),
            "a smaller p-value must never get a larger adjusted one. Take the running minimum, "
            "from the largest down.": p * len(p) / (p.argsort().argsort() + 1),
            "that is Bonferroni's correction. Divide by the rank too.": np.minimum(p * len(p), 1),
        }
        expect(answer(p.copy()), right, "the adjusted p-values", mistakes)
    return "This is what associate does by default, for each effect."


def mark_with_gaps(answer) -> str:
    first, again, other = answer(1), answer(1), answer(2)
    if not isinstance(first, Simulation):
        raise Wrong("return the whole Simulation: the harness needs the truth as well as Y.")
    gaps = np.isnan(first.Y)
    if not 0.07 < gaps.mean() < 0.13:
        raise Wrong(f"{gaps.mean():.0%} of the values are NaN, and about 10% should be.")
    same = partial(np.array_equal, equal_nan=True)
    if not same(first.Y, again.Y):
        raise Wrong("one seed gave two data sets. Draw the gaps from the seed too.")
    if same(gaps, np.isnan(other.Y)) or same(first.subject_scores, other.subject_scores):
        raise Wrong("two seeds gave the same curves or the same gaps, so the runs would repeat.")
    if not Curves(first.Y).observed.all():
        raise Wrong("whole curves are missing. Remove single points.")
    return "Add it to the settings of run_study, and see how the gaps affect each method."
