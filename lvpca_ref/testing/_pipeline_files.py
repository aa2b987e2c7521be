"""Whole fits as plain files, with the answer and the tolerance of each stage."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from ._index import damaged, read_answer, read_index, start_folder, write_index
from ._numbers import read_numbers, write_numbers
from ._pipeline_cases import MOMENTS, STAGES, PipelineCase, tolerance
from ._report import Unusable

PENALTIES = ("gamma", "alpha", "lam")
COLUMNS = ["format", "name", "N", "J", "M", "P", "n_components", "delta", *PENALTIES]
COLUMNS += ["select", "rfve"]
DESCRIPTION = """\
lvpca-ref oracle cases for a whole port

Each row of cases.csv is one fit, with R = n_components at each level and n = M P.
A penalty that is NaN is to be tuned: gamma by cross-validation, alpha and lam by
`select`. The folder of each name holds comma-separated numbers without a header:

    Y.csv               N J rows, a subject's replicates together; the variates end to end
    folds.csv           one row: each subject's fold, from 0 to 4
    expected/STAGE.csv  the right value of each stage

Its tolerances.csv has a header, and gives each stage's rows, columns and the largest
absolute difference that passes. A component may have either sign, if its scores
have the same one. Below, LEVEL is subject (K = K_z) or replicate (K = K_w), and
the curves are less each replicate's mean.

    rho                 F[j, k] is the mean, over the subjects and all pairs of
                        different points, of the product of the differences between
                        replicates j and k. The share delta of the pairs with the
                        largest F get rho = 0, and the others 1 - F / (their mean F).
    c                   the mean of 1 - rho over pairs of different replicates
    LEVEL.covariance    K_w = F_w / (2 c) and K_z = F_z / 2 - K_w, from the sums in
                        section 4.1 of the paper
    LEVEL.gamma_grid    s * P * (the largest eigenvalue of K), where s is
                        (exp(x) - 1) / (e - 1) for x = 0, 1/9, ..., 1
    LEVEL.gamma         one for each component, all equal. The folds use the means,
                        c and earlier components of the whole sample.
    LEVEL.penalty_grid  a row for each component: s times the 95% quantile (R's
                        type 7) of the absolute entries above the diagonal of K,
                        with the earlier components projected out
    LEVEL.alpha, .lam   one for each component
    LEVEL.components    rows sqrt(n) v, where v is the first unit eigenvector of H.
                        D has second differences with the weights 1, -2, 1.
    LEVEL.eigenvalues   v'Kv / n
    LEVEL.fve           v'Kv / totv, where totv is the sum of the positive
                        eigenvalues of K - gamma D
    noise_variance      c (trace(K_w) - totv) / n, with the replicate level's totv
    LEVEL.scores        the best linear unbiased predictor under the components,
                        eigenvalues, rho and noise; N rows, or N J as in Y.csv

Compare the files yourself, or write any of the stages to ANSWERS/NAME/STAGE.csv and
run: lvpca oracle check --pipeline THIS_FOLDER ANSWERS
"""


def write_pipeline_cases(cases: list[PipelineCase], folder: Path) -> None:
    start_folder(folder, DESCRIPTION)
    rows = []
    for case in cases:
        N, J, M, P = case.Y.shape
        write_numbers({"Y": case.Y.reshape(N * J, M * P), "folds": case.folds}, folder / case.name)
        tables = {stage: _table(X) for stage, X in case.expected.items()}
        write_numbers(tables, folder / case.name / "expected")
        lines = ["stage,rows,columns,tolerance"]
        lines += [f"{s},{len(X)},{X.shape[1]},{tolerance(case, s):.17g}" for s, X in tables.items()]
        (folder / case.name / "tolerances.csv").write_text("\n".join(lines) + "\n")
        penalties = ["NaN" if (x := getattr(case, name)) is None else x for name in PENALTIES]
        settings = [case.n_components, case.delta, *penalties, case.select, case.rfve]
        rows.append([1, case.name, N, J, M, P, *settings])
    write_index(folder, COLUMNS, rows)


def read_pipeline_cases(folder: Path) -> list[PipelineCase]:
    return [_read_case(folder, row) for row in read_index(folder, "pipeline", COLUMNS)]


def read_stages(folder: Path) -> dict[str, Array]:
    """A port's answers to one case. An empty folder declines the case."""
    if not folder.is_dir():
        raise Unusable("missing", f"There is no folder {folder}. An empty one skips the case.")
    return {path.stem: read_answer(path) for path in sorted(folder.glob("*.csv"))}


def _table(X: Array) -> Array:
    return X.reshape(-1, X.shape[-1]) if X.ndim else X.reshape(1, 1)


def _read_case(folder: Path, row: dict[str, str]) -> PipelineCase:
    def read(name: str) -> Array:
        if not np.isfinite(X := read_numbers(folder / row["name"] / f"{name}.csv")).all():
            raise ValueError(f"{name}.csv must hold finite numbers")
        return X

    try:
        N, J, M, P, R = (int(row[key]) for key in ("N", "J", "M", "P", "n_components"))
        gamma, alpha, lam = (None if row[key] == "NaN" else float(row[key]) for key in PENALTIES)
        Y, folds = read("Y").reshape(N, J, M, P), read("folds").reshape(N).astype(int)
        settings = R, float(row["delta"]), gamma, alpha, lam, row["select"], float(row["rfve"])
        case = PipelineCase(row["name"], Y, folds, *settings)

        # A fit without tuning is quick. It gives the shapes, and shows whether Y is intact.
        quick = replace(case, gamma=0.0, alpha=0.0, lam=0.0).expected
        stored = {stage: read(f"expected/{stage}").reshape(quick[stage].shape) for stage in STAGES}
        case = replace(case, _stored=stored)
        for stage in MOMENTS:
            if np.abs(quick[stage] - stored[stage]).max() > tolerance(case, stage):
                raise ValueError(f"Y.csv does not give the stored {stage}")
        return case
    except (OSError, ValueError) as error:
        raise damaged(folder, row["name"], error) from error
