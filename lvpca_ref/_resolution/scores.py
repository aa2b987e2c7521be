"""The model of the scores for long curves, without any (n, n) matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._scores.models import FittedLevel
from .._scores.predictor import Predictor
from .bins import Resolution


def predictor_in_span(
    grid: Resolution,
    levels: Mapping[str, FittedLevel],
    noise: Array,
    build: Callable[[Mapping[str, FittedLevel], Array, Array], Predictor],
) -> Predictor:
    """Call `build(levels, noise, weights)` in the span of the interpolants and the components.

    The result takes curves on all their points, and weights each by its inverse noise variance. The
    basis of the span makes the noise white and the quadrature weights diagonal.
    """
    sd, w = np.sqrt(noise), grid._weights
    phi = np.vstack([level.components for level in levels.values()])
    parts = grid._interpolation.T / sd, sparse.csr_array(np.vstack([phi / sd, phi * w * sd]))
    A = sparse.csr_array(sparse.vstack(parts))
    A = sparse.csr_array(A / np.sqrt((A**2).sum(axis=1))[:, None])
    values, vectors = np.linalg.eigh((A @ A.T).toarray())
    T = (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])).T
    weights, rotation = np.linalg.eigh(T @ ((A * (w * noise)) @ A.T).toarray() @ T.T)
    T, k, plain = rotation.T @ T, len(T), sparse.csr_array(A / sd)

    def in_span(level: Any) -> FittedLevel:
        K = T @ level.covariance.of_rows(plain) @ T.T
        cross = {name: T @ matrix.of_rows(plain) @ T.T for name, matrix in level.cross.items()}
        return replace(
            level, components=level.components @ plain.T @ T.T, covariance=K, cross=cross
        )

    small = {name: in_span(level) for name, level in levels.items()}
    predictor = build(small, np.ones(k), weights * k / len(w))
    return replace(predictor, basis=predictor.basis @ T @ A, noise_sd=sd * predictor.noise_sd[0])
