"""Whether each certificate is for the component, and the problem, that the model reports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._base.settings import by_label
from .._components.geometry import Geometry
from .._resolution.bins import lift
from .certificate import EPS, FEASIBILITY, Problem, Proof, recompute

if TYPE_CHECKING:
    from .._model.estimator import LVPCA
    from .._model.level import Level


@dataclass(frozen=True)
class Checked:
    """One component: the problem certified, the recomputed certificate, and all faults found."""

    level: str
    component: int
    problem: str
    proof: Proof
    faults: tuple[str, ...]


def check_model(model: LVPCA, tol: float | None) -> Iterator[Checked]:
    """Every component of every level, in order. By default `tol` is the fit's own."""
    grid = model.resolution_
    if not all(np.array_equal(a, b) for a, b in zip(grid.data_times, model.times_, strict=True)):
        raise ValueError("The resolution is for other times than those of the model.")
    geometry = grid._geometry(model._settings.roughness, None, None)
    for name, level in model.levels_.items():
        if len(level.solutions) != len(level.components):
            raise ValueError(
                f"The {name} level has {len(level.components)} components, "
                f"but {len(level.solutions)} certificates."
            )
        if len(level.problems) != len(level.solutions):
            raise ValueError(
                f"The problems of the {name} level are not in the file, so nothing can be proven. "
                "They are not saved when a fit has a penalty class of your own, since the file "
                "holds no code. In Python, give the fitted level's problems and solutions to "
                "lvpca_solvers.certify."
            )
        vectors = level.components * np.sqrt(model.weights_ / len(model.weights_))
        # On bins, a component must be the interpolation of its certified vector.
        sought = np.array([each.vector for each in level.solutions]).reshape(-1, geometry.n)
        certified = grid._padded(lift(grid, sought))
        for r, solution in enumerate(level.solutions):
            problem = Problem.of(level.problems[r])
            proof = recompute(problem, solution, tol or model._settings.tol, strict=tol is not None)
            faults = [
                *proof.faults,
                *_component(vectors[: r + 1], certified[r], 1e-10 if grid._binned else 1e-13),
                *_constraints(problem, sought[:r], level.refitted[r]),
                *_matrix(problem, level, r, geometry),
                *_penalty(model, level, r, geometry),
            ]
            stated = _describe(problem, level, r, grid._binned)
            yield Checked(name, r + 1, stated, proof, tuple(faults))


def _describe(problem: Problem, level: Level, r: int, binned: bool) -> str:
    gamma, unit = f"gamma {level.gamma[r]:.3g}", "bins" if binned else "points"
    if level.refitted[r]:
        return f"refit on {problem.support.sum()} of {len(problem.S)} {unit}, {gamma}"
    where = f" on {len(problem.S)} bins" if binned else ""
    return f"penalized{where}, {gamma}, alpha {level.alpha[r]:.3g}, lam {level.lam[r]:.3g}"


def _component(vectors: Array, certified: Array, slack: float) -> Iterator[str]:
    v = vectors[-1]
    if not (distance := np.abs(v - certified).max()) <= slack:
        yield f"The component differs from the certified vector, by {distance:.2g}."
    elif ((v == 0) != (certified == 0)).any():
        yield "The component does not have the zeros of the certified vector."
    if not (overlap := np.abs(vectors[:-1] @ v).max(initial=0)) <= FEASIBILITY:
        yield f"The component overlaps an earlier one, by {overlap:.2g}."


def _constraints(problem: Problem, earlier: Array, refitted: bool) -> Iterator[str]:
    """V must exclude the earlier components and nothing else, apart from a refit's support."""
    inside = problem.support if refitted else slice(None)
    V, earlier = problem.V[:, inside], earlier[:, inside]
    not_deflated = earlier - (earlier @ V.T) @ V
    dimensions = earlier.any(axis=1).sum()
    if not np.abs(not_deflated).max(initial=0) <= 1e-6 or V.any(axis=1).sum() > dimensions:
        yield "The problem does not deflate exactly the earlier components."


def _penalty(model: LVPCA, level: Level, r: int, geometry: Geometry) -> Iterator[str]:
    """The penalty must be the reported one. A refit has none."""
    expected: dict[str, Any] = {"alpha": 0.0, "lam": 0.0}
    if not level.refitted[r]:
        sizes, weights = list(geometry.block_sizes), geometry.weights
        widths = [part.mean() for part in np.split(weights, np.cumsum(sizes)[:-1])]
        variates = by_label(model._settings.variate_weights, model.variates_, "variate_weights")
        variates, points = (
            1 if x is None else x for x in (variates, model._settings.point_weights)
        )
        grid = model.resolution_
        variates = np.broadcast_to(variates, len(grid.points))[np.flatnonzero(grid.points)]
        points = grid._average @ np.broadcast_to(points, len(model.weights_))[grid._kept]
        expected = {
            "alpha": level.alpha[r],
            "lam": level.lam[r],
            "block_sizes": sizes,
            "variate_weights": np.multiply(variates, np.sqrt(widths)),
            "point_weights": points * np.sqrt(weights),
        }
    for part, value in expected.items():
        if not np.allclose(getattr(level.problems[r].penalty, part), value, rtol=1e-12, atol=0):
            yield f"The problem's penalty does not have the fit's {part}."


def _matrix(problem: Problem, level: Level, r: int, geometry: Geometry) -> Iterator[str]:
    """The matrix must be `K - gamma D`, up to the changes that the recommended recipe makes."""
    K = geometry.weigh(level.sought_covariance)
    change = problem.S - geometry.smooth(K, level.gamma[r])
    noise = 32 * EPS * float(np.linalg.norm(problem.S)) + 1e-11 * float(np.linalg.norm(K))
    # The fit may equalize the noise variances, which changes the diagonal but not its sum. A refit
    # also removes the covariance of the component with one other direction: rank 2, and trace 0.
    rank = 2 if level.refitted[r] else 0
    # That term has no entry between two points that are both off the support.
    outside = np.triu(change, 1)[np.ix_(~problem.support, ~problem.support)]
    unexplained = max(abs(np.trace(change)), np.abs(outside).max(initial=0))
    if not (unexplained <= noise and _off_diagonal_rank(change, noise) <= rank):
        yield "The problem's matrix does not follow from the level's covariance and gamma."


def _off_diagonal_rank(X: Array, noise: float) -> int:
    """The highest rank among some submatrices that avoid the diagonal and cover all the rest."""
    index = np.arange(len(X))
    halves = [index >> bit & 1 == 1 for bit in range((len(X) - 1).bit_length())]
    ranks = [np.linalg.matrix_rank(X[np.ix_(half, ~half)], tol=noise) for half in halves]
    return int(max(ranks, default=0))
