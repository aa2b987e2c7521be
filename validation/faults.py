"""Show that the oracle catches every planted fault and passes correct implementations.

    python -m validation.faults --seeds 20

Each check is appended to a log as it ends, so a run that is stopped can be resumed.
"""

import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from lvpca_ref.testing import FEATURES, Report, check_moments, check_solver
from lvpca_solvers import FantopeProblem, solve

from .planted import FAULTS_WITH_OPTIONS, HARMLESS, L1_ONLY, LOOSE, RANK, SOLVER_FAULTS, admm
from .planted_moments import FACTOR_FAULTS, MOMENT_FAULTS, factor_moments, moments

Check = Callable[..., Report]


def _cached(fn: Callable[[FantopeProblem], object]) -> Callable[[FantopeProblem], object]:
    """The named cases recur under every seed. They are judged each time, but solved only once."""
    answers: dict[object, object] = {}

    def solver(p: FantopeProblem) -> object:
        key = (p.matrix.tobytes(), p.deflate.tobytes(), repr(p.penalty), p.rank)
        if key not in answers:
            answers[key] = fn(p)
        return answers[key]

    return solver


def _without_deflation(p: FantopeProblem) -> object:
    if len(p.deflate):
        raise NotImplementedError("deflation")
    return admm(p)


check_factors = partial(check_moments, factors=True, unbalanced=True, gaps=True)

RIGHT: dict[str, Check] = {
    **{f"solver {name}": partial(check_solver, name) for name in ("cvxpy", "admm", "fast")},
    "the planted ADMM without a fault": partial(check_solver, admm),
    f"{HARMLESS} (the same optimum)": partial(check_solver, partial(admm, fault=HARMLESS)),
    "vector: our component, negated": partial(check_solver, lambda p: -solve(p, "admm").vector),
    "the planted moments without a fault": partial(check_moments, lambda Y, rho: moments(Y, rho)),
    "L1 only: the planted ADMM": partial(check_solver, admm, **L1_ONLY),
    "rank: the planted ADMM": partial(check_solver, admm, **RANK),
    "every feature: solver fast": partial(check_solver, "fast", features=FEATURES),
    "every feature: our vectors": partial(
        check_solver, lambda p: solve(p, "admm").vectors, features=FEATURES
    ),
    "exact zeros: our component": partial(check_solver, lambda p: solve(p).vector, zeros=True),
    "loose feasibility, exact zeros: the sparse iterate": partial(
        check_solver, partial(admm, sparse=True), tol=1e-4, zeros=True, **LOOSE
    ),
    "loose feasibility: trace 0.9999": partial(check_solver, lambda p: 0.9999 * admm(p), **LOOSE),
    "single precision": partial(check_solver, lambda p: solve(p).H.astype(np.float32)),
    "declining deflation, with a time limit": partial(
        check_solver, _without_deflation, timeout=600
    ),
    "factors: the planted moments": partial(check_factors, factor_moments),
}
WRONG: dict[str, Check] = {
    **{name: partial(check_solver, _cached(fn)) for name, fn in SOLVER_FAULTS.items()},
    **{f"moments: {n}": partial(check_moments, partial(moments, fault=n)) for n in MOMENT_FAULTS},
    **{
        name: partial(check_solver, _cached(fn), **options)
        for name, (fn, options, _) in FAULTS_WITH_OPTIONS.items()
    },
    **{
        f"factors: {n}": partial(check_factors, partial(factor_moments, fault=n))
        for n in FACTOR_FAULTS
    },
}


def run(name: str, seed: int, **options: Any) -> dict[str, object]:
    """One check. Shrinking changes no verdict, so it is left out."""
    start = time.process_time()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        report = (RIGHT | WRONG)[name](seed=seed, shrink=False, **options)
    return {
        "name": name,
        "seed": seed,
        "passed": report.passed,
        "failures": len(report.failures),
        "fixed_failures": sum(
            not f.name.startswith(("random", "generated")) for f in report.failures
        ),
        "properties": sorted({failure.property for failure in report.failures}),
        "cpu_seconds": time.process_time() - start,
    }


def summarize(records: list[dict[str, object]]) -> pd.DataFrame:
    """One row for each right or faulty implementation."""
    table = (
        pd.DataFrame(records)
        .groupby("name", sort=False)
        .agg(
            seeds=("seed", "nunique"),
            passed=("passed", "sum"),
            fewest_failures=("failures", "min"),
            on_fixed_cases=("fixed_failures", "min"),
            properties=("properties", lambda lists: "; ".join(sorted(set().union(*lists)))),
            most_cpu_seconds=("cpu_seconds", "max"),
        )
    )
    table.insert(0, "faulty", table.index.isin(list(WRONG)))
    return table.sort_values("faulty", kind="stable").round(1)


def _read(log: Path) -> list[dict[str, object]]:
    """The finished lines. The last may have been cut off when a run was stopped."""
    lines = log.read_text().splitlines() if log.exists() else []
    return [json.loads(line) for line in lines if line.endswith("}")]


@click.command(help=__doc__)
@click.option("--seeds", default=20, show_default=True, type=click.IntRange(min=1))
@click.option("--only", multiple=True, type=click.Choice([*RIGHT, *WRONG]), metavar="NAME")
@click.option("--log", default="runs/faults.jsonl", type=Path, help="Delete it to start afresh.")
@click.option("--out", type=Path, help="Also write the table to this CSV file.")
def main(seeds: int, only: tuple[str, ...], log: Path, out: Path | None) -> None:
    wanted = [(name, seed) for seed in range(seeds) for name in only or [*RIGHT, *WRONG]]
    done = {(record["name"], record["seed"]): record for record in _read(log)}
    log.parent.mkdir(parents=True, exist_ok=True)
    for key in wanted:
        if key not in done:
            done[key] = run(*key)
            with log.open("a") as file:
                file.write("\n" + json.dumps(done[key]))
    table = summarize([done[key] for key in wanted])
    click.echo(table.to_string())
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(out)
    # With default settings, each fault must also fail a case that is the same for all seeds.
    named = (table.on_fixed_cases > 0) | table.index.isin(list(FAULTS_WITH_OPTIONS))
    caught = (table.passed == 0) & named
    if mistaken := list(table.index[~caught.where(table.faulty, table.passed == seeds)]):
        raise click.ClickException(f"The oracle's verdict is not as expected on: {mistaken}")


if __name__ == "__main__":
    main()
