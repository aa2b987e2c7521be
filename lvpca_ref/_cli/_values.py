"""Parse the command line's penalties, weights and shapes."""

import re
from typing import Any

import click


def per_level(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    """Read `3`, `0.2,0.1`, `grid:0,1,10` or `auto`, alone or after a level, as in `subject=3`."""
    parse = _count if option.name == "n_components" else _penalty
    parts = [part for text in given for part in re.split(r",\s*(?=[^,=]+=)", text)]
    if len(parts) == 1 and "=" not in parts[0]:
        return parse(parts[0])
    chosen: dict[str, Any] = {}
    for part in parts:
        level, _, text = (piece.strip() for piece in part.partition("="))
        if "=" not in part or level in chosen:
            raise click.BadParameter(
                f"cannot use {part!r}. Give one value for all levels, or name each level once, "
                "as in subject=... and replicate=..."
            )
        chosen[level] = parse(text)
    return chosen or None


def _count(text: str) -> int | None:
    try:
        return None if text == "auto" else int(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a whole number.") from None


def _penalty(text: str) -> Any:
    if text == "auto":
        return None
    numbers = [_number(piece) for piece in text.removeprefix("grid:").split(",")]
    if text.startswith("grid:"):
        from .. import Grid

        return Grid(numbers)
    return numbers if len(numbers) > 1 else numbers[0]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number.") from None


def named_numbers(
    ctx: click.Context, option: click.Parameter, given: str | None
) -> dict[str, float] | None:
    """Read `theta=1,alpha=2`."""
    if given is None:
        return None
    pairs = [part.rpartition("=") for part in given.split(",")]
    numbers = {name.strip(): _number(text) for name, _, text in pairs}
    if "" in numbers or len(numbers) < len(pairs):
        raise click.BadParameter("name each variate once, as in theta=1,alpha=2.")
    return numbers


def names(ctx: click.Context, option: click.Parameter, given: str | None) -> list[str] | None:
    """Read `theta,alpha`."""
    return None if given is None else [name.strip() for name in given.split(",")]


def shape(ctx: click.Context, option: click.Parameter, given: str | None) -> list[int] | None:
    """Read `100,5,3,50` or `100x5x3x50`."""
    if given is None:
        return None
    if not re.fullmatch(r"\d+([,x] ?\d+){3}", given):
        raise click.BadParameter(
            "give the numbers of subjects, replicates, variates and points, as in 100,5,3,50."
        )
    return [int(size) for size in re.findall(r"\d+", given)]
