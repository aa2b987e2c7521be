"""`lvpca verify`: check a saved fit's certificates independently."""

from pathlib import Path

import click

from ._terminal import print_table

_KINDS = {
    "penalized": "the paper's problem at these penalties, orthogonal to the earlier components.",
    "refit": (
        "an eigenproblem with only the roughness penalty, on a support that a heuristic chose and"
        "\northogonal to the earlier components. The heuristic may also have removed covariances"
        "\nthat it attributed to chance. Neither of its choices is certified."
    ),
}


@click.command("verify")
@click.argument("path", metavar="DIR", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--tol",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    help="The largest relative gap that passes.  [default: the fit's own]",
)
def command(path: Path, tol: float | None) -> None:
    """Check a saved fit's certificates, with code that is independent of the solvers.

    DIR is a folder of results, or a model file alone. Each component must be the certified answer
    to the problem that the fit reports, and components.csv and summary.json must agree with the
    model. The exit status is 0 if all of that holds, and 1 if not.
    """
    from .. import LVPCA
    from .._verify.model import check_model
    from .._verify.tables import check_tables

    try:
        model = LVPCA.load(path / "model.npz" if path.is_dir() else path)
        checked = list(check_model(model, tol))
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        click.echo(f"NOT VERIFIED: {error}")  # An altered file can cause any of these errors.
        raise SystemExit(1) from error

    print_table(
        ["level", "component", "problem", "objective", "bound", "gap", "verified"],
        [
            [
                *(one.level, str(one.component), one.problem),
                *(f"{one.proof.objective:.9g}", f"{one.proof.bound:.9g}", f"{one.proof.gap:.1e}"),
                "NO" if one.faults else "yes",
            ]
            for one in checked
        ],
    )
    for kind, meaning in _KINDS.items():
        if any(one.problem.startswith(kind) for one in checked):
            click.echo(f"\n{kind}: {meaning}")
    if older := [one.proof.gap for one in checked if one.proof.older_rule]:
        click.echo(
            f"\nGaps of up to {max(older):.1e} pass only by the rule of this older fit, which "
            "measured them\nrelative to the roughness penalty. Give --tol for the current rule."
        )
    faults = [f"{o.level} component {o.component}: {fault}" for o in checked for fault in o.faults]
    faults += check_tables(model, path) if path.is_dir() else []
    if faults:
        click.echo("\n".join(["", *faults, "", "NOT VERIFIED."]))
        raise SystemExit(1)
    click.echo(
        f"\nVERIFIED: {len(checked)} certificates hold at tol = {tol or model._settings.tol:g}."
    )
