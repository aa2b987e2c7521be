"""Mistakes in covariance estimators, each planted alone in code that is otherwise right."""

from itertools import product

import numpy as np
import pandas as pd

from lvpca_ref import Curves
from lvpca_ref._base.arrays import Array
from lvpca_ref.testing._truth import formula_terms


def moments(Y: Array, rho: Array, fault: str = "") -> tuple[Array, Array]:
    """The analysis-of-variance estimates of the subject and the replicate covariance."""
    N, J = Y.shape[:2]
    X = Y.reshape(N, J, -1)
    X = X - X.mean(axis=(0, 1) if fault == "replicate means left in" else 0)
    means = X.mean(axis=1)
    within = (X - means[:, None]).reshape(N * J, -1)
    W = within.T @ within / ((N if fault == "N for N - 1" else N - 1) * (J - 1))
    c = {
        "factor c missing": 1.0,
        "c with the diagonal of rho": 1 - rho.mean(),
    }.get(fault, (J - rho.sum() / J) / (J - 1))
    subject = means.T @ means / (N - 1) + W * (J - 1) / J - W / c
    if fault == "covariance of the subject means":
        subject = means.T @ means / (N - 1)
    if fault == "K_z clipped to be semidefinite":
        values, vectors = np.linalg.eigh(subject)
        subject = vectors * np.maximum(values, 0) @ vectors.T
    return subject, W / c * (2 if fault == "factor 1/2 missing" else 1)


MOMENT_FAULTS = (
    "factor c missing",
    "c with the diagonal of rho",
    "N for N - 1",
    "factor 1/2 missing",
    "replicate means left in",
    "covariance of the subject means",
    "K_z clipped to be semidefinite",
)


def factor_moments(
    curves: Curves, levels: str, mean: str | None, rho: Array | None = None, fault: str = ""
) -> dict[str, Array]:
    """Equate quadratic forms of the residuals to their expectations, for each pair of points."""
    table, Y = curves.design, curves.rows
    if fault == "gaps filled with the mean":
        Y = np.where(np.isnan(Y), np.nanmean(Y, axis=0), Y)
    terms = formula_terms(levels)
    if fault == "nested labels taken for the same unit" and "/" in levels:
        units = [_columns(table, term[-1:]) for term in terms]
    else:
        units = [_columns(table, term) for term in terms]
    label = pd.factorize(table["replicate"], sort=True)[0]
    within = np.eye(label.max() + 1) if rho is None or fault == "rho ignored" else rho
    cell = _columns(table, sum(terms, []))
    G = np.array([Z @ Z.T for Z in units] + [cell @ cell.T * within[np.ix_(label, label)]])
    fixed = formula_terms(mean) if mean and fault != "covariates left in" else []
    X = np.hstack([_columns(table, term) for term in [[], *fixed]])

    K, forms = np.empty((len(G), Y.shape[1], Y.shape[1])), {}
    for s, t in product(range(Y.shape[1]), repeat=2):
        seen = ~np.isnan(Y[:, s] + Y[:, t])
        if (key := seen.tobytes()) not in forms:
            forms[key] = _forms(G[:, seen][:, :, seen], X[seen], fault)
        K[:, s, t] = forms[key] @ Y[seen, t] @ Y[seen, s]
    return dict(zip([*map(":".join, terms), "replicate"], K, strict=True))


def _forms(G: Array, X: Array, fault: str) -> Array:
    """For each level, the matrix A that makes `y' A y` unbiased."""
    R = np.eye(len(X)) - X @ np.linalg.pinv(X, rtol=1e-10)
    B = R @ G @ R
    if fault == "estimated effects taken for known":
        system = np.einsum("hab,gab->hg", G, G)
    else:
        system = np.einsum("hab,gab->hg", B, G)
    return np.tensordot(np.linalg.pinv(system), B, 1)


def _columns(table: pd.DataFrame, term: list[str]) -> Array:
    """An indicator for each combination of the term's labels, times its numbers."""
    labels, amounts = np.full(len(table), "", dtype=object), np.ones(len(table))
    for name in term:
        values = table[name].to_numpy()
        if values.dtype.kind == "f":
            amounts = amounts * values
        else:
            labels = labels + " " + values.astype(object)
    return (labels[:, None] == pd.unique(labels)) * amounts[:, None]


FACTOR_FAULTS = (
    "covariates left in",
    "estimated effects taken for known",
    "nested labels taken for the same unit",
    "rho ignored",
    "gaps filled with the mean",
)
