"""Random slopes in the equations of the scores.

A curve with the covariates w = (1, x, ...) is a weighted sum of as many curves without any. So its
information is spread over one copy of the coordinates for each entry of w. Every level then adds to
one of those copies, as an intercept does, and partners are one level with their joint covariance.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._data.design import Design
from .._mean.regression import distinct_rows
from .crossed import Errors
from .posterior import Gaussian, Prediction, Prior, solve


def solve_with_slopes(
    data: Gaussian, priors: Mapping[str, Prior], design: Design, errors: Errors, joint: bool
) -> dict[str, Prediction]:
    """With `joint`, the priors of partners share their white coordinates."""
    columns = {level.covariate: level.multiples for level in design.levels}
    W, q = np.column_stack([*columns.values()]), data.vectors.shape[1]
    first, kind = distinct_rows(np.column_stack([data.kind, W]))
    size = W.shape[1] * q
    matrices = np.einsum("ki,kj,kab->kiajb", W[first], W[first], data.matrices[data.kind[first]])
    vectors = W[:, :, None] * data.vectors[:, None]
    spread = Gaussian(vectors.reshape(-1, size), matrices.reshape(-1, size, size), kind)

    groups: dict[str, list[str]] = {}
    roots, codes = {}, {}
    for level in design.levels:
        leader = min((level.name, *level.partners)) if joint else level.name
        groups.setdefault(leader, []).append(level.name)
        copy = np.array([[covariate == level.covariate] for covariate in columns], dtype=float)
        roots[level.name], codes[leader] = np.kron(copy, priors[level.name].root), level.codes
    merged = {
        leader: Prior(
            np.sum([roots[g] for g in names], axis=0), np.vstack([priors[g].readout for g in names])
        )
        for leader, names in groups.items()
    }
    found, result = solve(spread, codes, merged, errors, total=False)[0], {}
    for leader, names in groups.items():
        ends = np.cumsum([len(priors[g].readout) for g in names])
        for name, part in zip(names, np.hsplit(found[leader].variances, ends[:-1]), strict=True):
            result[name] = Prediction(found[leader].means, part)
    return {level.name: result[level.name] for level in design.levels}
