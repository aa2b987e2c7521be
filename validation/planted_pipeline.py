"""A fault in each stage of a port: `reference.paper` with one function or field changed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from lvpca_ref._base.arrays import Array
from lvpca_ref.reference import paper
from lvpca_ref.testing import PipelineCase

Port = Callable[[PipelineCase], Any]


def port(case: PipelineCase, **changes: Any) -> paper.Fit:
    names = ("n_components", "delta", "gamma", "alpha", "lam", "select", "rfve", "folds")
    return paper.fit(case.Y, **{name: getattr(case, name) for name in names} | changes)


def _with(section: str, faulty: Callable[..., Any]) -> Port:
    """`faulty` takes the right function of that section, and then its arguments."""

    def run(case: PipelineCase) -> paper.Fit:
        right = getattr(paper, section)
        with patch.object(paper, section, lambda *args, **kw: faulty(right, *args, **kw)):
            return port(case)

    return run


def _field(level: str, name: str, faulty: Callable[[Any], Any]) -> Port:
    """`faulty` takes the right level, and returns the field."""

    def run(case: PipelineCase) -> paper.Fit:
        right = getattr(fit := port(case), level)
        return replace(fit, **{level: replace(right, **{name: faulty(right)})})

    return run


def _without_the_noise(right: Any, Y: Array, c: float) -> tuple[Array, Array]:
    K_z, K_w = right(Y, c)
    return K_z - (1 - 1 / c) * np.eye(len(K_z)), K_w


def _one_step_up(right: Any, grid: Array, *rest: Any) -> float:
    return float(grid[min(np.searchsorted(grid, right(grid, *rest)) + 1, 9)])


def _on_the_training_sets(right: Any, pairs: Any, component: Any, folds: Any) -> Any:
    return right(pairs, component, [(train, train) for train, _ in folds])


def _matrix_deflated(right: Any, K: Array, alpha: float, lam: float, V: Array, **rest: Any) -> Any:
    away = np.eye(len(K)) - V.T @ V
    return right(away @ K @ away, alpha, lam, V=V[:0], **rest)


def _replicates_first(level: paper.Level) -> Array:
    return level.scores.swapaxes(0, 1).reshape(level.scores.shape)


# Each fault, the stage that the oracle must name, and words that its message must have.
PIPELINE_FAULTS: dict[str, tuple[Port, str, str]] = {
    "one mean for all replicates": (
        _with("section_3_residuals", lambda _, Y: (Y - Y.mean((0, 1))).reshape(*Y.shape[:2], -1)),
        "rho",
        "",
    ),
    "delta ignored": (lambda case: port(case, delta=0.2), "rho", ""),
    "rho not set to 0 for the uncorrelated pairs": (
        _with("section_4_4_rho", lambda f, F, d: 1 - F / F[f(F, d) == 0].mean()),
        "rho",
        "only where the right value is 0",
    ),
    "c as one less the mean of all of rho": (
        _with("section_4_1_c", lambda _, rho: 1 - rho.mean()),
        "c",
        "one over J / (J - 1)",
    ),
    "K_w divided by N - 1": (
        _with("section_4_1_covariances", lambda f, Y, c: f(Y, c * (len(Y) - 1) / len(Y))),
        "replicate.covariance",
        "which is N / (N - 1)",
    ),
    "K_w not divided by c": (
        _with("section_4_1_covariances", lambda f, Y, c: f(Y, 1.0)),
        "replicate.covariance",
        "which is c",
    ),
    "the levels exchanged": (
        _with("section_4_1_covariances", lambda f, Y, c: f(Y, c)[::-1]),
        "replicate.covariance",
        "that of the subject level",
    ),
    "the variates interleaved": (
        _with("section_3_residuals", lambda f, Y: f(Y.swapaxes(2, 3))),
        "replicate.covariance",
        "transposed",
    ),
    "the noise taken out of K_z": (
        _with("section_4_1_covariances", _without_the_noise),
        "subject.covariance",
        "diagonal",
    ),
    "the grid of gamma without P": (
        _field(
            "subject", "gamma_grid", lambda z: paper.SPACING * np.linalg.eigvalsh(z.covariance)[-1]
        ),
        "subject.gamma_grid",
        "one over P",
    ),
    "gamma one step above the best": (
        _with("section_4_5_gamma", _one_step_up),
        "subject.gamma",
        "candidate 5 of 10, not 4",
    ),
    "folds of consecutive subjects": (
        lambda case: port(case, folds=np.sort(case.folds)),
        "subject.gamma",
        "candidate",
    ),
    "the grid of the penalties four times as wide": (
        _with("section_4_5_penalty_grid", lambda f, K, V: 4 * f(K, V)),
        "subject.penalty_grid",
        "factor of 4",
    ),
    "the grid of the penalties not deflated": (
        _with("section_4_5_penalty_grid", lambda f, K, V: f(K, V[:0])),
        "subject.penalty_grid",
        "right up to component 1",
    ),
    "cross-validation scored on the training sets": (
        _with("section_4_5_cross_validation", _on_the_training_sets),
        "subject.lam",
        "candidate",
    ),
    "alpha never tuned": (
        lambda case: port(case, alpha=case.alpha or 0.0),
        "subject.alpha",
        "candidate 1 of",
    ),
    "rFVE of 0.8": (lambda case: port(case, rfve=0.8), "subject.lam", "candidate"),
    "lam never tuned": (
        lambda case: port(case, lam=case.lam or 0.0),
        "subject.lam",
        "candidate 1 of",
    ),
    "second differences halved": (
        _with("section_4_2_1_roughness", lambda f, M, P: f(M, P) / 4),
        "subject.components",
        "",
    ),
    "second differences across variates": (
        _with("section_4_2_1_roughness", lambda f, M, P: f(1, M * P)),
        "subject.components",
        "",
    ),
    "the matrix deflated, and not H": (
        _with("section_4_2_2_component", _matrix_deflated),
        "subject.components",
        "right up to component 1",
    ),
    "components of length 1": (
        _field("subject", "components", lambda z: z.components / np.sqrt(len(z.covariance))),
        "subject.components",
        "one over sqrt(n)",
    ),
    "components as columns": (
        _field("replicate", "components", lambda w: w.components.T),
        "replicate.components",
        "transposed",
    ),
    "components in ascending order": (
        _field("replicate", "components", lambda w: w.components[::-1]),
        "replicate.components",
        "in the order [3, 2, 1]",
    ),
    "eigenvalues not divided by n": (
        _field("subject", "eigenvalues", lambda z: z.eigenvalues * len(z.covariance)),
        "subject.eigenvalues",
        "which is n",
    ),
    "FVE of the trace": (
        _field("replicate", "fve", lambda w: w.eigenvalues / w.covariance.diagonal().mean()),
        "replicate.fve",
        "factor",
    ),
    "the noise without c": (
        _with("supplement_noise", lambda f, K, gamma_D, c: f(K, gamma_D, 1.0)),
        "noise_variance",
        "one over c",
    ),
    "scores that are not shrunk": (
        _with("supplement_scores", lambda f, *given: f(*given[:-1], 0.0)),
        "subject.scores",
        "",
    ),
    "scores under independent replicates": (
        _with("supplement_scores", lambda f, Y, z, w, rho, s: f(Y, z, w, np.eye(len(rho)), s)),
        "subject.scores",
        "",
    ),
    "scores with the opposite sign": (
        _field("replicate", "scores", lambda w: -w.scores),
        "replicate.scores",
        "opposite sign",
    ),
    "scores with the replicates first": (
        _field("replicate", "scores", _replicates_first),
        "replicate.scores",
        "transposed",
    ),
}
