"""Print a fit: progress and warnings on standard error, results on standard output."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from shutil import get_terminal_size
from typing import Any

import click

from .._base.progress import Progress, progress_display

_PENALTIES = ("gamma", "alpha", "lam")


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Delay warnings until the end of the block, and then add their texts to the yielded list."""
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield texts
    finally:
        for one in caught:
            texts.append(str(one.message))
            warnings.warn(one.message, stacklevel=1)


@contextmanager
def progress_bar(quiet: bool, label: str = "Fitting") -> Iterator[Progress]:
    """Yield a progress callback. Warnings are delayed until the bar is closed."""
    with held_warnings(), progress_display(label, shown=not quiet) as show:
        yield show


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, *rows):
        click.echo("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip())


def print_summary(summary: Mapping[str, Any]) -> None:
    """Print what summary.json holds: the findings and the notes, and then the solver's figures."""
    from .._report._words import said_once, why_levels_stopped
    from .._report._zeros import price_of_zeros

    _print_data(summary)
    _print_effects(summary)
    click.echo()
    _print_levels(summary)
    rows = [(name, one) for name, level in summary["levels"].items() for one in level["components"]]
    if rows:
        click.echo()
        _print_components(rows)
    click.echo()
    if rows:
        _say("FVE is the fraction of its level's variance that a component explains.")
    for sentence in (*why_levels_stopped(summary["levels"]), price_of_zeros(summary)):
        _say(sentence)
    if rows and summary["bootstrap"]:
        _print_intervals(summary, rows)
    if summary["notes"]:
        click.echo("\nNotes:")
    for note in said_once(summary["notes"]):
        _say(note, "- ")
    if rows:
        _print_certificates(summary, rows)


def _print_data(summary: Mapping[str, Any]) -> None:
    counts = {"Curves": "n_observed", "Subjects": "n_subjects", "Replicates": "n_replicates"}
    click.echo(
        " ".join(f"{text}: {summary[key]:,}." for text, key in counts.items() if summary[key])
    )
    points = ", ".join(f"{name} ({count})" for name, count in summary["points"].items())
    click.echo(f"Variates (points): {points}.")
    if (missing := summary["missing"])["assumption"]:
        absent = "curves" if summary["settings"]["levels"] else "replicates"
        click.echo(
            f"Missing: {missing['replicates']:.1%} of the {absent}, and {missing['points']:.1%} "
            f"of the points in the others. They are assumed {missing['assumption']}."
        )
    low, high = map(_short, summary["noise_variance_range"])
    uneven = f" on average, from {low} to {high} by point (noise.csv)" * summary["noise_is_uneven"]
    click.echo(f"Noise variance: {_short(summary['noise_variance'])}{uneven}.")


def _print_effects(summary: Mapping[str, Any]) -> None:
    from .._report._effects import what_was_fitted, what_was_found

    if summary["effect_tests"]:
        click.echo(f"\nFixed effects: {len(summary['effects'])}, in effects.csv and effects.png.")
        _say(f"{what_was_fitted(summary)} To change that, see factor() and --reference in --help.")
        _say(what_was_found(summary))


def _print_levels(summary: Mapping[str, Any]) -> None:
    rows = []
    for name, share in summary["variance_shares"].items():
        row = [name, _short(share, ".1%")]
        if summary["bootstrap"]:
            row[1] += f" ({_between(summary['bootstrap']['variance_shares'][name], '.0%')})"
        if level := summary["levels"].get(name):
            row += [f"{level['n_units']:,}", str(len(level["components"]))]
            row += [_short(level["explained"], ".1%")]
        rows.append(row if level else [*row, "", "", ""])
    print_table(["level", "share of variance", "units", "components", "explained"], rows)


def _print_components(rows: Sequence[tuple[str, Mapping[str, Any]]]) -> None:
    print_table(
        ["level", "component", "eigenvalue", "FVE", "zeros"],
        [
            [
                name,
                str(one["component"]),
                _short(one["eigenvalue"]),
                _short(one["fve"], ".1%"),
                _short(one["share_of_zeros"], ".0%"),
            ]
            for name, one in rows
        ],
    )


def _print_certificates(summary: Mapping[str, Any], rows: Sequence[tuple[str, Any]]) -> None:
    from .._report._conclusions import certificates_in_brief

    click.echo(f"\nThe solver, to a relative duality gap of {summary['settings']['tol']:g}:\n")
    print_table(
        ["level", "component", *_PENALTIES, "gap", "rank", "certified"],
        [
            [
                name,
                str(one["component"]),
                *(_short(one[key]) for key in _PENALTIES),
                _short(one["certificate"]["gap"], ".1e"),
                str(one["certificate"]["rank"]),
                ("yes" if one["certificate"]["converged"] else "NO") + ", refit" * one["refitted"],
            ]
            for name, one in rows
        ],
    )
    click.echo()
    _say(certificates_in_brief(summary))
    if summary["resolution"]["reduced"]:
        _say(summary["resolution"]["description"])
    if any(one["certificate"]["rank"] > 1 for _, one in rows):
        _say(
            "A rank above 1 means that the certified solution mixes several directions, and the "
            "component is only the leading one. Smaller penalties usually give rank 1."
        )


def _print_intervals(summary: Mapping[str, Any], rows: Sequence[tuple[str, Any]]) -> None:
    from ..plots._components import STABLE

    found, levels = summary["bootstrap"], summary["levels"]
    tied = {(name, r) for name in levels for tie in levels[name]["ties"] for r in tie}
    click.echo(
        f"\n{100 * found['confidence']:g}% intervals from {found['n_resamples']} refits on random "
        f"halves of the data, of which {found['n_failed']} failed:\n"
    )
    print_table(
        ["level", "component", "eigenvalue", "FVE", "zeros", "stable zeros", "split-half cosine"],
        [
            [
                name,
                str(one["component"]),
                _between(one["eigenvalue_interval"], ".3g"),
                _between(one["fve_interval"], ".0%"),
                _short(one["share_of_zeros"], ".0%"),
                _short(one["share_of_stable_zeros"], ".0%"),
                _short(one["span_agreement"], ".2f")
                + " (span)" * ((name, one["component"]) in tied),
            ]
            for name, one in rows
        ],
    )
    click.echo()
    _say(
        f"{found['resampled']} A zero is stable if at least {STABLE:.0%} of the refits have it. "
        "The split-half cosine is the median cosine between the components of two disjoint halves"
        + ", or between their spans where eigenvalues nearly tie" * bool(tied)
        + "."
    )


def _say(text: str, bullet: str = "") -> None:
    """Wrap a paragraph for a terminal. A log gets one line, which can be searched."""
    if sys.stdout.isatty():
        click.echo(
            click.wrap_text(text, min(get_terminal_size().columns, 100), bullet, " " * len(bullet))
        )
    elif text:
        click.echo(bullet + text)


def _between(interval: Sequence[float | None], form: str) -> str:
    return "-" if None in interval else " to ".join(_short(end, form) for end in interval)


def _short(number: float | None, form: str = ".3g") -> str:
    return "-" if number is None else format(number, form)
