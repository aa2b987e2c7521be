"""Say how a wrong array differs from the right one: by a sign, a factor, an order or a part."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array, Mask
from ._pipeline_cases import PipelineCase, grid_of


def describe(case: PipelineCase, stage: str, X: Array, right: Array, limit: float) -> str:
    """The first explanation that accounts for all of the difference, or else where it lies."""
    explanations = _explanations(case, stage, X, right)
    for text, explained in explanations:
        scale = np.abs(explained).max() / (np.abs(right).max() or np.inf) or 1.0
        if np.abs(X - explained).max() <= limit * min(scale, 1e3):
            return text
    return _where(stage, np.abs(X - right) > limit, right)


def by_component(stage: str, X: Array) -> Array:
    """A view of X with a row for each component."""
    return np.moveaxis(X, -1, 0) if stage.endswith("scores") else X


def signs(stage: str, X: Array, right: Array) -> Array:
    """For each component, the sign that brings X closest to `right`."""
    products = by_component(stage, X * right)
    return np.where(products.reshape(len(products), -1).sum(axis=1) < 0, -1.0, 1.0)


def with_signs(stage: str, X: Array, sign: Array) -> Array:
    return X * (sign if stage.endswith("scores") else sign[:, None])


def _explanations(
    case: PipelineCase, stage: str, X: Array, right: Array
) -> Iterator[tuple[str, Array]]:
    """Descriptions, each with the array that the port would give if it were true."""
    level, _, name = stage.rpartition(".")
    has_signs = name in ("components", "scores")

    def matched(other: Array) -> Array:
        return with_signs(stage, other, signs(stage, X, other)) if has_signs else other

    if grid_of(stage) != stage and getattr(case, name) is None:
        grid = np.broadcast_to(case.expected[grid_of(stage)], (len(X), 10))
        r = np.abs(X - right).argmax() if name == "gamma" else _first_off(X, right, grid)
        theirs, ours = (np.abs(grid[r] - x[r]).argmin() for x in (X, right))
        if theirs != ours:
            text = f"For component {r + 1} it is candidate {theirs + 1} of 10, not {ours + 1}."
            yield text, np.where(np.arange(len(X)) == r, grid[r, theirs], X)
    yield "It has the opposite sign.", -right
    if name == "scores":
        yield "A score has the opposite sign to its component.", matched(right)
    if level:
        other = {"subject": "replicate", "replicate": "subject"}[level]
        if (swapped := case.expected[f"{other}.{name}"]).shape == right.shape:
            yield f"It is that of the {other} level.", matched(swapped)
    if right.any():
        factor = float(np.vdot(X, right) / np.vdot(right, right))
        yield f"It is off by a factor of {factor:.6g}{_named(case, factor)}.", factor * right
    for text, moved in _rearrangements(case, name, right):
        yield text, matched(moved)
    if X.size > 2:
        shift = np.mean(X - right)
        yield f"It is off by the constant {shift:+.6g} everywhere.", right + shift
    if has_signs:
        rows, own = (by_component(stage, x).reshape(case.n_components, -1) for x in (right, X))
        order = np.abs(own @ (rows / np.linalg.norm(rows, axis=1)[:, None]).T).argmax(axis=1)
        moved = right[..., order] if name == "scores" else right[order]
        yield f"Its components are in the order {(order + 1).tolist()}.", matched(moved)
        factors = np.sum(own * rows, axis=1) / np.sum(rows**2, axis=1)
        text = f"Its components are off by the factors {', '.join(f'{x:.4g}' for x in factors)}."
        yield text, with_signs(stage, right, factors)


def _first_off(X: Array, right: Array, grid: Array) -> np.intp:
    return np.argmax(np.abs(X - right) > grid[:, 1] / 2)


def _rearrangements(case: PipelineCase, name: str, right: Array) -> Iterator[tuple[str, Array]]:
    """The same numbers in another order, as after a mix-up of rows and columns."""
    N, J, M, P = case.Y.shape
    by_time = np.arange(M * P).reshape(M, P).T.ravel()
    text = "Its points and variates are transposed: each variate's points must lie together."
    if name == "covariance":
        yield text, right[np.ix_(by_time, by_time)]
    if name == "components":
        yield text, right[:, by_time]
    if right.ndim == 3:
        text = "Its subjects and replicates are transposed: a subject's rows must lie together."
        yield text, right.swapaxes(0, 1).reshape(right.shape)
    if right.ndim > 1:
        text = "It is transposed, or was filled by columns in place of rows."
        table = right.reshape(-1, right.shape[-1])
        yield text, table.T.reshape(right.shape)
        yield text, table.reshape(table.shape[::-1]).T.reshape(right.shape)


def _named(case: PipelineCase, factor: float) -> str:
    N, J, M, P = case.Y.shape
    known = {"N / (N - 1)": N / (N - 1), "J / (J - 1)": J / (J - 1), "c": case.expected["c"]}
    known |= {"n": M * P, "sqrt(n)": np.sqrt(M * P), "P": P, "sqrt(P)": np.sqrt(P), "N": N, "J": J}
    for name, value in known.items():
        if abs(factor / value - 1) < 1e-4:
            return f", which is {name}"
        if abs(factor * value - 1) < 1e-4:
            return f", which is one over {name}"
    return ""


def _where(stage: str, wrong: Mask, right: Array) -> str:
    if right.size < 2:
        return ""
    if stage == "rho" or stage.endswith("covariance"):
        if not (wrong & ~np.eye(len(right), dtype=bool)).any():
            return "Only its diagonal differs."
    elif not stage.endswith("gamma_grid"):
        off = np.array([row.any() for row in by_component(stage, wrong.astype(float))])
        if not off[0]:
            return f"It is right up to component {off.argmax()}."
    if not right[wrong].any():
        return "It differs only where the right value is 0."
    return ""
