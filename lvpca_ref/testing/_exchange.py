"""Cases and answers as plain files, for solvers in other languages."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty, certify

from .._base.arrays import Array
from .._base.files import write_text
from .._base.notices import notify
from ._case import Case, gap_scale
from ._component import is_unique
from ._judge import check_tolerance, judge
from ._report import Outcome, Report

VERSION = 1
INDEX = "cases.csv"
COLUMNS = ["format", "name", "n", "deflated", "alpha", "lam", "lower_bound", "upper_bound", "scale"]
COLUMNS += ["rank", "unique"]
DESCRIPTION = f"""\
lvpca-ref oracle cases, format {VERSION}

For each row of {INDEX}, find the n x n matrix H that maximizes
    sum(S * H) - alpha * sum over blocks (m, l) of g[m] g[l] ||H[m, l]||_F
               - lam * sum over entries (a, b) of w[a] w[b] |H[a, b]|
where g = variate_weights * sqrt(block_sizes) and w = point_weights,
among positive semidefinite H with trace 1 and V H = 0.

{INDEX} has a header. The optimum lies between lower_bound and upper_bound, and a
gap is a difference divided by scale. rank is that of our H; unique is 1 where the
component is proven unique. The folder of each name holds comma-separated numbers,
without a header, with all the digits of a double:

    matrix.csv           S, n x n
    block_sizes.csv      one row: points per variate
    variate_weights.csv  one row; all 1 unless the cases were written with --weighted
    point_weights.csv    one row of n; likewise
    deflate.csv          V, deflated x n; there is no file when deflated is 0
    reference.csv        our H, n x n
    component.csv        our component, one row of n
    dual.csv             the witness that proves upper_bound, n x n

Write H, or only its leading unit eigenvector, to ANSWERS/NAME.csv in the same way,
with 15 digits or more. Then run: lvpca oracle check THIS_FOLDER ANSWERS
"""


def write_cases(cases: list[Case], folder: Path) -> None:
    """Write cases that have the paper's penalty. The index comes last, so half a set has none."""
    index = folder / INDEX
    if index.exists() and not index.read_bytes().startswith(b"format,name,"):
        raise ValueError(f"{index} exists and is not a list of cases. Choose another folder.")
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(COLUMNS)
    for case in cases:
        p, ours = case.problem, case.reference
        bounds = [ours.objective, ours.upper_bound, gap_scale(p, ours.objective)]
        facts = [ours.rank, int(is_unique(p, ours, 1e-6))]
        writer.writerow([VERSION, case.name, p.n, len(p.deflate), p.alpha, p.lam, *bounds, *facts])

    folder.mkdir(parents=True, exist_ok=True)
    index.unlink(missing_ok=True)
    (folder / "FORMAT.txt").write_text(DESCRIPTION)
    for case in cases:
        penalty = cast(SparseGroupPenalty, case.problem.penalty)
        arrays: dict[str, ArrayLike] = {
            "matrix": case.problem.matrix,
            "block_sizes": case.problem.block_sizes,
            "variate_weights": penalty.variate_weights,
            "point_weights": penalty.point_weights,
            "deflate": case.problem.deflate,
            "reference": case.reference.H,
            "component": case.reference.vector,
            "dual": case.reference.dual,
        }
        (folder / case.name).mkdir(exist_ok=True)
        for name, values in arrays.items():
            path = folder / case.name / f"{name}.csv"
            if np.size(values):
                np.savetxt(path, np.atleast_2d(values), fmt="%.17g", delimiter=",")
            else:  # R and MATLAB choke on an empty file.
                path.unlink(missing_ok=True)
    write_text(table.getvalue(), index)


def check_answers(folder: Path, answers: Path, tol: float = 1e-6) -> Report:
    """Judge `answers/NAME.csv` for every case in `folder`."""
    check_tolerance(tol)
    outcomes = []
    for row in _read_index(folder):
        problem, reference = _read_case(folder, row)
        outcome = _judge_file(problem, reference, answers / f"{row['name']}.csv", tol)
        outcomes.append(replace(outcome, name=row["name"], problem=problem))
    names = {outcome.name for outcome in outcomes} | {Path(INDEX).stem}
    if strays := sorted(path.name for path in answers.glob("*.csv") if path.stem not in names):
        notify(f"No case belongs to {', '.join(strays)} in {answers}; not judged.")
    return Report(tuple(outcomes))


def _judge_file(problem: FantopeProblem, reference: Solution, path: Path, tol: float) -> Outcome:
    if not path.exists():
        return Outcome("failed", "missing", f"There is no {path}.")
    try:
        X = _read_numbers(path)
    except (OSError, ValueError) as error:
        return Outcome("failed", "malformed", str(error))
    outcome = judge(problem, reference, X.ravel() if 1 in X.shape else X, tol)
    rounded = all(float(f"{x:.7g}") == x for x in X.flat)
    if outcome.status == "failed" and rounded and 0 < (outcome.amount or 0) < 1e-3:
        return replace(outcome, message=f"{outcome.message} The file has few digits: write 17.")
    return outcome


def _read_numbers(path: Path) -> Array:
    """Rows of numbers between commas or blanks, as the usual writers of each language give them."""
    raw = path.read_bytes()
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    rows: list[list[float]] = []
    for number, line in enumerate(raw.decode(encoding, errors="replace").splitlines(), start=1):
        if not line.strip():
            continue
        row = []
        for cell in re.split(r"\s*,\s*|\s+", line.strip()):
            try:
                row.append(float(cell.strip('"')))
            except ValueError:
                raise ValueError(
                    f"{path}, line {number}: {cell[:30]!r} is not a number. Write only numbers "
                    "between commas, with no header and no row names."
                ) from None
        if rows and len(row) != len(rows[0]):
            raise ValueError(f"{path}, line {number}: {len(row)} numbers, after {len(rows[0])}.")
        rows.append(row)
    if not rows:
        raise ValueError(f"{path} is empty.")
    return np.array(rows)


def _read_index(folder: Path) -> list[dict[str, str]]:
    index, remedy = folder / INDEX, "Write the cases with: lvpca oracle cases --out FOLDER"
    if not index.is_file():
        raise ValueError(f"{folder} has no {INDEX}. {remedy}")
    text = index.read_text(encoding="utf-8-sig", errors="replace")
    rows = list(csv.DictReader(text.splitlines(), restval=""))
    if not rows or "format" not in rows[0]:
        raise ValueError(f"{index} lists no cases. {remedy}")
    for row in rows:
        if row["format"] != str(VERSION):
            raise ValueError(f"{index} has format {row['format']!r}, not {VERSION}. {remedy}")
        if lacking := [column for column in COLUMNS if not row.get(column)]:
            raise ValueError(f"{index} has a row without {', '.join(lacking)}. {remedy}")
    return rows


def _read_case(folder: Path, row: dict[str, str]) -> tuple[FantopeProblem, Solution]:
    """No bound is taken from a file: it is proven again, which also shows up a damaged case."""

    def read(name: str) -> Array:
        return _read_numbers(folder / row["name"] / f"{name}.csv")

    try:
        sizes = read("block_sizes")[0].tolist()
        weights = read("variate_weights")[0], read("point_weights")[0]
        penalty = SparseGroupPenalty(sizes, float(row["alpha"]), float(row["lam"]), *weights)
        deflate = read("deflate") if int(row["deflated"]) else None
        problem = FantopeProblem(read("matrix"), sizes, deflate=deflate, penalty=penalty)
        H, U = read("reference"), read("dual")
        verdict = certify(problem, H, U)
        drift = [
            verdict.objective - float(row["lower_bound"]),
            verdict.upper_bound - float(row["upper_bound"]),
        ]
        limit = 1e-8 * gap_scale(problem, verdict.objective)
        if not (verdict.infeasibility < 1e-10 and np.abs(drift).max() <= limit):
            raise ValueError("Its files do not prove its bounds.")
        return problem, Solution.from_iterates(problem, H, U, tol=1e-6)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Case {row['name']!r} in {folder} is damaged: {str(error).rstrip('.')}. "
            "Write the cases again with: lvpca oracle cases --out FOLDER"
        ) from error
