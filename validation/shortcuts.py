"""Show that every seed catches every planted shortcut, under several declarations.

    python -m validation.shortcuts --seeds 10 --out validation/results/shortcuts.csv

A shortcut is tried case by case until one fails. Safe shortcuts must pass all cases.
"""

import warnings
from pathlib import Path

import click
import pandas as pd

from lvpca_ref.testing import FEATURES, check_solver, default_cases

from .planted_shortcuts import SAFE_SHORTCUTS, SHORTCUTS, Solver

# Each is made from the fewest features under which the shortcut is wrong.
DECLARATIONS = {
    "fewest": lambda fewest: {"features": fewest, "sizes": (2, 20)},
    "narrow": lambda fewest: {"features": fewest, "sizes": (14, 16)},
    "all": lambda fewest: {"features": FEATURES},
}


def first_failure(solver: Solver, seed: int, **declared: object) -> str:
    """The name of a case on which the solver has a gap, or "" if it passes."""
    cases = default_cases(seed, **declared)  # type: ignore[arg-type]
    cases.sort(key=lambda case: (case.optimum is None, case.name.startswith("generated")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for case in cases:
            for failure in check_solver(solver, [case], shrink=False).failures:
                if failure.property != "gap":
                    raise RuntimeError(f"The planted solver is broken in another way: {failure}")
                return case.name
    return ""


@click.command(help=__doc__)
@click.option("--seeds", default=10, show_default=True, type=click.IntRange(min=1))
@click.option(
    "--first-seed", default=100, show_default=True, help="The cases were made on 0 and 1."
)
@click.option("--only", multiple=True, type=click.Choice(list(DECLARATIONS)), help="A declaration.")
@click.option("--out", type=Path, help="Also write the table to this CSV file.")
def main(seeds: int, first_seed: int, only: tuple[str, ...], out: Path | None) -> None:
    columns = list(only or DECLARATIONS)
    solvers = SHORTCUTS | {name: (fn, ["lam"]) for name, fn in SAFE_SHORTCUTS.items()}
    table = pd.DataFrame(0, index=pd.Index(solvers, name="name"), columns=columns)
    for seed in range(first_seed, first_seed + seeds):
        for column in columns:
            for name, (fn, fewest) in solvers.items():
                table.loc[name, column] += bool(
                    first_failure(fn, seed, **DECLARATIONS[column](fewest))
                )
    table.insert(0, "seeds", seeds)
    table.insert(0, "faulty", table.index.isin(list(SHORTCUTS)))
    click.echo(f"The number of seeds on which each fails:\n{table.to_string()}")
    if out is not None:
        table.to_csv(out)
    if not table[columns].eq(table.faulty * seeds, axis=0).all(axis=None):
        raise click.ClickException("The oracle's verdict is not as expected.")


if __name__ == "__main__":
    main()
