"""`lvpca associate`: regressions of an outcome on the scores of a fit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ._options import file_options

if TYPE_CHECKING:
    import pandas as pd

    from .._model.estimator import LVPCA

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("associate")
@click.argument("fit", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("covariates", type=_FILE)
@click.option("--outcome", required=True, metavar="COL", help="The response variable.")
@click.option("--moderator", metavar="COL", help="A column that interacts with each score.")
@click.option(
    "--covariate",
    "--adjust-for",
    "adjust_for",
    multiple=True,
    metavar="COL",
    help="A column to adjust for; repeat for more.",
)
@click.option("--transform", type=click.Choice(["sqrt", "log"]), help="Applied to the outcome.")
@click.option(
    "--family",
    type=click.Choice(["auto", "linear", "logistic"]),
    default="auto",
    help="The kind of regression.  [default: logistic if the outcome has two values]",
)
@click.option(
    "--level",
    metavar="NAME",
    help="The level at which the outcome is measured.  [default: the subjects]",
)
@click.option("--robust", is_flag=True, help="Standard errors that allow unequal variances (HC2).")
@click.option("--id", "id_column", metavar="COL", help="The column of IDs.  [default: detected]")
@click.option(
    "--correction",
    type=click.Choice(["bh", "group-bh", "max-t"]),
    default="bh",
    show_default=True,
    help="Benjamini-Hochberg (BH); the paper's group BH, which is liberal; or permutation max-t.",
)
@click.option(
    "--groups",
    type=_FILE,
    help="For group-bh, a table of two columns: replicate, group.  [default: scalp regions]",
)
@click.option("--alpha", type=float, default=0.05, show_default=True, help="Significance level.")
@click.option("--permutations", type=int, default=9999, show_default=True, help="For max-t.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="For max-t.")
@file_options
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write this CSV, and leave DIR unchanged.  [default: write DIR/associations.csv, and "
    "update the report]",
)
def command(
    fit: Path,
    covariates: Path,
    outcome: str,
    moderator: str | None,
    adjust_for: tuple[str, ...],
    transform: str | None,
    family: str,
    level: str | None,
    robust: bool,
    id_column: str | None,
    correction: str,
    groups: Path | None,
    alpha: float,
    permutations: int,
    seed: int,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    out: Path | None,
) -> None:
    """Regress an outcome on each score of a fit.

    DIR is the folder that `lvpca fit` wrote, and COVARIATES a table with a row for each subject.
    Each score gets the regression `outcome ~ score * moderator`, and the p-values are corrected
    for the number of scores.
    """
    from .._base.files import atomic_file
    from .._inference.association import associate
    from .._model.estimator import LVPCA
    from ..io import read_table, write_table

    if not (fit / "model.npz").is_file():
        raise ValueError(f"{fit} holds no model.npz. Name a folder that `lvpca fit` has written.")
    target = out or fit / "associations.csv"
    inputs = (covariates, groups, fit / "model.npz")
    if any(path and path.resolve() == target.resolve() for path in inputs):
        raise ValueError(f"{target} is an input and would be overwritten. Name another with --out.")
    model = LVPCA.load(fit / "model.npz")
    ids = [id_column] if id_column else []
    table = associate(
        model,
        read_table(covariates, labels=ids, sheet=sheet, encoding=encoding, decimal=decimal),
        outcome,
        moderator,
        _read_groups(groups) if groups else None,
        correction,
        adjust_for=adjust_for,
        transform=transform,
        family=family,
        robust=robust,
        level=level,
        id_column=id_column,
        alpha=alpha,
        n_permutations=permutations,
        random_state=seed,
    )
    report = fit / "report.html"
    page = None if out else _updated_report(report, model, table)  # Before anything is written.
    target.parent.mkdir(parents=True, exist_ok=True)
    if page is None:
        write_table(table, target)
    else:
        # The report is replaced last, and only if the table could be written too.
        with atomic_file(report) as draft:
            draft.write(page.encode())
            draft.flush()
            write_table(table, target)
    click.echo(_summary(table))
    click.echo(f"\nWrote {target}" + ("." if page is None else f" and updated {report}."))


def _read_groups(path: Path) -> dict[str, str]:
    from ..io import read_table

    table = read_table(path)
    if table.shape[1] != 2 or table.iloc[:, 0].duplicated().any():
        raise ValueError(
            f"{path} must have a header and two columns, the replicate and its group, with one "
            "row for each replicate."
        )
    return dict(table.itertuples(index=False))


def _updated_report(path: Path, model: LVPCA, table: pd.DataFrame) -> str | None:
    from .._base.notices import notify
    from .._report import render_report, with_associations

    if not path.exists():
        return render_report(model, associations=table)
    page = with_associations(path.read_text(encoding="utf-8", errors="replace"), table)
    if page is None:
        notify(f"{path} is not the page that `lvpca fit` wrote, so it was left as it is.")
    return page


def _summary(table: pd.DataFrame) -> str:
    facts = table.attrs
    lines = [f"{facts['formula']}, {table['n'].max()} subjects by {facts['id_column']!r}"]
    if facts["reference"]:
        lines.append(f"The term 'score' is the slope where {facts['reference']}.")
    if facts["family"] == "logistic":
        lines.append("Logistic regression: the estimates are log odds ratios.")
    if facts["robust"]:
        lines.append("Standard errors: robust (HC2)")
    lines += [f"Correction: {facts['correction']}, at {facts['alpha']:g}", ""]
    for term, rows in table.groupby("term", sort=False):
        lines.append(
            f"{term}: {rows['significant'].sum()} of {rows['p_value'].count()} significant; "
            f"smallest adjusted p = {rows['p_adjusted'].min():.2g}"
        )
    strongest = table[table["effect"] != "moderator"].sort_values(["p_adjusted", "p_value"])
    columns = [
        "level",
        "component",
        "replicate",
        "term",
        "estimate",
        "std_error",
        "p_value",
        "p_adjusted",
    ]
    shown = strongest.head(min(max(5, strongest["significant"].sum()), 20))[columns]
    return "\n".join(
        [
            *lines,
            "",
            "The smallest p-values:",
            shown.to_string(index=False, float_format="{:.3g}".format),
        ]
    )
