"""What a fit shows: progress and notes on standard error, results on standard output."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from .._base.progress import Progress, progress_display

_PENALTIES = ("gamma", "alpha", "lam")


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Hold warnings back until the end of the block, and list their texts then."""
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield texts
    finally:
        for one in caught:
            texts.append(str(one.message))
            warnings.warn(one.message, stacklevel=1)


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    """A callback for `LVPCA.fit`. Warnings wait until the bar is gone."""
    with held_warnings(), progress_display(shown=not quiet) as show:
        yield show


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, *rows):
        click.echo("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))


def print_summary(summary: Mapping[str, Any]) -> None:
    points = ", ".join(f"{name} ({count})" for name, count in summary["points"].items())
    click.echo(f"Subjects: {summary['n_subjects']}. Replicates: {summary['n_replicates']}.")
    click.echo(f"Variates (points): {points}.")
    if (missing := summary["missing"])["assumption"]:
        click.echo(
            f"Missing: {missing['replicates']:.1%} of the replicates, and {missing['points']:.1%} "
            f"of the points in the {summary['n_observed']:,} observed ones. "
            f"They are assumed {missing['assumption']}."
        )
    click.echo(f"Noise variance: {_short(summary['noise_variance'])}.\n")
    print_table(
        [
            "level",
            "component",
            "eigenvalue",
            "FVE",
            "zeros",
            *_PENALTIES,
            "gap",
            "rank",
            "certified",
        ],
        [
            [
                name,
                str(one["component"]),
                _short(one["eigenvalue"]),
                _short(one["fve"], ".1%"),
                _short(one["share_of_zeros"], ".0%"),
                *(_short(one[key]) for key in _PENALTIES),
                _short(one["certificate"]["gap"], ".1e"),
                str(one["certificate"]["rank"]),
                "yes" if one["certificate"]["converged"] else "NO",
            ]
            for name, level in summary["levels"].items()
            for one in level["components"]
        ],
    )
    components = [one for level in summary["levels"].values() for one in level["components"]]
    if any(one["refitted"] for one in components):
        click.echo("\nalpha and lam chose each support. The certified solve is the refit on it.")
    if any(one["certificate"]["rank"] > 1 for one in components):
        click.echo(
            "\nA rank above 1 means that the certified solution mixes several directions, and the "
            "component\nis only the leading one. Lighter penalties usually give rank 1."
        )


def _short(number: float | None, form: str = ".3g") -> str:
    return "-" if number is None else format(number, form)
