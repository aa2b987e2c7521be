"""Cases and answers as plain files, for solvers in other languages."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from lvpca_solvers import FantopeProblem, SparseGroupPenalty
from lvpca_solvers._fantope import violations

from .._base.arrays import Array
from .._base.notices import notify
from ._case import Case, Cases, as_cases
from ._component import is_unique
from ._index import INDEX, damaged, read_answer, read_index, start_folder, write_index
from ._judge import Limits, judge
from ._numbers import read_numbers, write_numbers
from ._report import Outcome, Report, Unusable

COLUMNS = ["format", "name", "n", "deflated", "alpha", "lam", "lower_bound", "upper_bound", "scale"]
COLUMNS += ["rank", "unique", "trace"]
DESCRIPTION = f"""\
lvpca-ref oracle cases

For each row of {INDEX}, find the n x n matrix H that maximizes
    sum(S * H) - alpha * sum over blocks (m, l) of g[m] g[l] ||H[m, l]||_F
               - lam * sum over entries (a, b) of w[a] w[b] |H[a, b]|
where g = variate_weights * sqrt(block_sizes) and w = point_weights, among symmetric
H with eigenvalues between 0 and 1, the given trace, and V H = 0.

{INDEX} has a header. A row has format 1 if its trace is 1, and format 2 if it is
larger. The optimum lies between lower_bound and upper_bound, and a gap is a
difference divided by scale. rank is that of our H; unique is 1 where the components
are proven unique. The folder of each name holds comma-separated numbers, without a
header, with all the digits of a double:

    matrix.csv           S, n x n
    block_sizes.csv      one row: points per variate
    variate_weights.csv  one row; all 1 unless the cases are weighted
    point_weights.csv    one row of n; likewise
    deflate.csv          V, deflated x n; there is no file when deflated is 0
    reference.csv        our H, n x n
    component.csv        our components, trace x n
    dual.csv             the dual matrix that proves upper_bound, n x n

Write H, or only its leading unit eigenvectors, to ANSWERS/NAME.csv in the same way,
with 15 digits or more. Then run: lvpca oracle check THIS_FOLDER ANSWERS
"""


def write_cases(cases: Cases, folder: str | os.PathLike[str]) -> None:
    """Write problems with their certified answers, for `lvpca oracle check` and `run --cases`.

    Parameters
    ----------
    cases : iterable of Case or FantopeProblem, or a dict of them by name
        They must have the paper's penalty. A name is letters, digits, `_`, `-` and `.`.
    folder : str or path
        Created if need be. An earlier list of cases in it is replaced.

    Examples
    --------
    >>> import tempfile
    >>> problem = FantopeProblem([[3, 1], [1, 2]], [2], lam=1.2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_cases({"mine": problem}, folder)
    ...     (case,) = read_cases(folder)
    >>> case.name, round(case.reference.objective, 6)
    ('mine', 1.8)
    """
    chosen, folder = as_cases(cases), Path(folder)
    _check_writable(chosen)
    rows = [_row(case) for case in chosen]
    start_folder(folder, DESCRIPTION)
    for case in chosen:
        penalty = cast(SparseGroupPenalty, case.problem.penalty)
        arrays: dict[str, ArrayLike] = {
            "matrix": case.problem.matrix,
            "block_sizes": case.problem.block_sizes,
            "variate_weights": penalty.variate_weights,
            "point_weights": penalty.point_weights,
            "deflate": case.problem.deflate,
            "reference": case.reference.H,
            "component": case.reference.vectors,
            "dual": case.reference.dual,
        }
        write_numbers(arrays, folder / case.name)
    write_index(folder, COLUMNS, rows)


def read_cases(folder: str | os.PathLike[str]) -> list[Case]:
    """Read a folder of cases. Each bound is recomputed, which also detects a damaged case.

    Parameters
    ----------
    folder : str or path
        As `write_cases` or `lvpca oracle cases` wrote it.

    Returns
    -------
    list of Case
    """
    return [_read_case(Path(folder), row) for row in read_index(Path(folder), "solver", COLUMNS)]


def check_answers(folder: Path, answers: Path, limits: Limits) -> Report:
    """Judge `answers/NAME.csv` for every case in `folder`."""
    outcomes = []
    for case in read_cases(folder):
        outcome = judge_file(case, answers / f"{case.name}.csv", limits)
        outcomes.append(replace(outcome, name=case.name, problem=case.problem))
    names = {outcome.name for outcome in outcomes} | {Path(INDEX).stem}
    if strays := sorted(path.name for path in answers.glob("*.csv") if path.stem not in names):
        notify(f"No case belongs to {', '.join(strays)} in {answers}; not judged.")
    return Report(tuple(outcomes))


def judge_file(case: Case, path: Path, limits: Limits) -> Outcome:
    """The verdict on a file that holds H, or vectors as its rows or its columns."""
    try:
        X = read_answer(path)
    except Unusable as error:
        return error.outcome
    X = X.ravel() if 1 in X.shape else X.T if len(X) > X.shape[1] else X
    outcome = judge(case.problem, case.reference, X, limits)
    rounded = all(float(f"{x:.7g}") == x for x in X.flat)
    if outcome.status == "failed" and rounded and 0 < (outcome.amount or 0) < 1e-3:
        return replace(outcome, message=f"{outcome.message} The file has too few digits: write 17.")
    return outcome


def _check_writable(cases: list[Case]) -> None:
    taken = {INDEX, "format.txt"}
    for case in cases:
        if type(case.problem.penalty) is not SparseGroupPenalty:
            raise ValueError(f"Case {case.name!r} has its own penalty, which no file can hold.")
        if not re.fullmatch(r"\w[\w.-]*", case.name, re.ASCII) or case.name.lower() in taken:
            raise ValueError(
                f"Cannot name a folder {case.name!r}. Give each case its own name, of letters, "
                "digits, '_', '-' and '.'."
            )
        taken.add(case.name.lower())


def _row(case: Case) -> list[object]:
    p, ours = case.problem, case.reference
    # Format 1 has no trace. A higher rank gets format 2, so that an old reader refuses the case.
    stated = [1 if p.rank == 1 else 2, case.name, p.n, len(p.deflate), p.alpha, p.lam]
    bounds = [ours.objective, ours.upper_bound, p.gap_scale(ours.objective)]
    return [*stated, *bounds, ours.rank, int(is_unique(p, ours, 1e-6)), p.rank]


def _read_case(folder: Path, row: dict[str, str]) -> Case:
    def read(name: str) -> Array:
        return read_numbers(folder / row["name"] / f"{name}.csv")

    try:
        sizes = read("block_sizes")[0].tolist()
        weights = read("variate_weights")[0], read("point_weights")[0]
        penalty = SparseGroupPenalty(sizes, float(row["alpha"]), float(row["lam"]), *weights)
        deflate = read("deflate") if int(row["deflated"]) else None
        problem = FantopeProblem(
            read("matrix"), sizes, deflate=deflate, penalty=penalty, rank=int(row["trace"])
        )
        H, U = read("reference"), read("dual")
        if not (H.shape == U.shape == problem.matrix.shape and np.isfinite([H, U]).all()):
            raise ValueError("reference.csv and dual.csv must hold n x n finite numbers.")
        case = Case(row["name"], problem, _proof=(H, U))
        proven = case.reference.objective, case.reference.upper_bound
        drift = np.subtract(proven, [float(row["lower_bound"]), float(row["upper_bound"])])
        limit = 1e-8 * problem.gap_scale(proven[0]) + 1e-14 * np.abs(problem.matrix).sum()
        if not (max(violations(problem, H).values()) < 1e-10 and np.abs(drift).max() <= limit):
            raise ValueError("Its files do not prove its bounds.")
        return case
    except (OSError, ValueError) as error:
        raise damaged(folder, row["name"], error) from error
