"""How far from optimal is each component of a fit by the authors' R package?

    python -m validation.audit $LVPCA_DATA/authors-example/{curves.csv,fit.json}

Each component is judged at its own penalties, given that fit's own earlier components.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from lvpca_ref import estimate_covariances
from lvpca_ref._base.arrays import Array
from lvpca_ref.steps import roughness_matrix
from lvpca_ref.testing import Case, check_solver
from lvpca_solvers import FantopeProblem, certify


def audit(curves: Path, result: Path) -> pd.DataFrame:
    """One row for each component in `result`, a fit of `curves`."""
    fit = json.loads(result.read_text())
    Y = np.loadtxt(curves, delimiter=",").reshape(fit["shape"])
    K = estimate_covariances(Y, delta=fit["delta"], recipe="paper")
    M, P = fit["shape"][2:]
    D = roughness_matrix([np.arange(P)] * M).toarray()
    rows = []
    for level in ("subject", "replicate"):
        covariance, theirs = getattr(K, level), fit[level]
        S = covariance - theirs["gamma"] * D
        _check_same_problem(level, covariance, S, theirs)
        rows += [{"level": level, **row} for row in _components(S, [P] * M, theirs)]
    return pd.DataFrame(rows)


def _check_same_problem(level: str, K: Array, S: Array, theirs: dict[str, Any]) -> None:
    """Check that the fit used our matrices: its eigenvalues depend on K, and its FVE on S."""
    phi = np.array(theirs["components"])
    variances = np.diag(phi @ K @ phi.T) / len(K)
    ours = {
        "eigenvalues": variances / len(K),
        "fve": variances / np.linalg.eigvalsh(S).clip(0).sum(),
    }
    for name, values in ours.items():
        if not np.allclose(values, theirs[name], rtol=1e-5, atol=0):
            raise ValueError(
                f"The {level} {name} are {theirs[name]} in the fit, but {values} on these curves. "
                "The fit is of other data, or its gamma is not in the paper's units."
            )


def _components(S: Array, sizes: list[int], theirs: dict[str, Any]) -> Iterator[dict[str, Any]]:
    vectors = np.array(theirs["components"])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    # Row r of Q is their component r, made orthogonal to the earlier ones, as a gap requires.
    Q = np.linalg.qr(vectors.T).Q.T
    for r, v in enumerate(vectors):
        case = Case("", FantopeProblem(S, sizes, theirs["alpha"][r], theirs["lam"][r], Q[:r]))
        ours = case.reference
        verdict = certify(case.problem, Q[r], ours.dual)
        (outcome,) = check_solver(lambda _, v=v: v, [case], shrink=False).outcomes
        yield {
            "component": r + 1,
            "alpha": theirs["alpha"][r],
            "lam": theirs["lam"][r],
            "overlap": np.abs(Q[:r] @ v).max(initial=0),
            "objective": verdict.objective,
            "optimum": ours.objective,
            "gap": verdict.gap,
            "our_gap": certify(case.problem, ours.vector, ours.dual).gap,
            "rank": ours.rank,
            "distance": min(np.linalg.norm(v - sign * ours.vector) for sign in (1, -1)),
            "nonzero": np.count_nonzero(v),
            "our_nonzero": np.count_nonzero(ours.vector),
            "oracle": outcome.property if outcome.status == "failed" else outcome.status,
        }


@click.command(help=__doc__)
@click.argument("curves", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("result", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=Path, help="Also write the table to this CSV file.")
def main(curves: Path, result: Path, out: Path | None) -> None:
    try:
        table = audit(curves, result)
    except ValueError as error:
        raise click.ClickException(str(error)) from error
    click.echo(table.to_string(index=False, float_format="{:.4g}".format))
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(out, index=False, float_format="%.6g")


if __name__ == "__main__":
    main()
