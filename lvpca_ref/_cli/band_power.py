"""`lvpca band-power`: raw EEG to a long table of log band power."""

import re
import sys
from glob import glob
from pathlib import Path

import click

from ._terminal import progress_bar

_BAND = re.compile(r"\s*(.+?)\s*[=:]\s*(\d*\.?\d+)\s*[-:,]\s*(\d*\.?\d+)\s*")


@click.command("band-power")
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="CSV to write."
)
@click.option(
    "--start", type=float, help="The start, in seconds.  [default: half a wavelet after the edge]"
)
@click.option(
    "--stop", type=float, help="The end, in seconds.  [default: as far as all recordings go]"
)
@click.option("--step", type=float, default=0.2, show_default=True, help="Seconds in a time bin.")
@click.option(
    "--band",
    "bands",
    multiple=True,
    metavar="NAME=LOW-HIGH",
    help="A band in Hz; repeat for more.  [default: theta=4-7 alpha=8-12 beta=18-25 gamma=39-45]",
)
@click.option(
    "--cycles",
    metavar="NUMBER|f/NUMBER",
    help="Cycles in a wavelet. f/2 is half the frequency, which suits short epochs.  "
    "[default: 7; with --event, f/2 and at least 2]",
)
@click.option(
    "--event",
    "--events",
    "events",
    multiple=True,
    metavar="NAME",
    help="Cut trials at this annotation or trigger, as one condition; repeat for more. "
    "CONDITION=A,B pools events. --start and --stop then count from the event.",
)
@click.option(
    "--baseline",
    nargs=2,
    type=float,
    metavar="FROM TO",
    help="Divide power by its mean between these seconds, such as -0.6 -0.2.",
)
@click.option("--trials", is_flag=True, help="Keep each trial, in place of their average.")
@click.option(
    "--subject-pattern",
    metavar="REGEX",
    help="Picks the subject from a file's stem (its name without the extension): '^[^_]+' takes "
    "Subject00 from Subject00_2, and sub-07 from a BIDS name.  [default: the whole stem]",
)
@click.option(
    "--recording-pattern",
    metavar="REGEX",
    help="Picks the label of the recording from the stem.  [default: the rest of the stem, if "
    "subjects have several]",
)
@click.option(
    "--channels", metavar="A,B,...", help="Channels to keep.  [default: the scalp electrodes]"
)
@click.option("--standardize", is_flag=True, help="Give every band the same variance.")
def command(
    files: tuple[str, ...],
    out: Path,
    start: float | None,
    stop: float | None,
    step: float,
    bands: tuple[str, ...],
    cycles: str | None,
    events: tuple[str, ...],
    baseline: tuple[float, float] | None,
    trials: bool,
    subject_pattern: str | None,
    recording_pattern: str | None,
    channels: str | None,
    standardize: bool,
) -> None:
    """Turn EEG recordings into curves of band power.

    FILES are recordings (EDF, BDF, FIF, BrainVision, EEGLAB), folders of them, or a BIDS data
    set. The table has the columns subject, electrode, band, time and log_power, and is ready for
    `lvpca fit`. Several recordings of a subject, conditions and trials get the columns recording,
    condition and trial, for its --levels and --mean.
    """
    from ..eeg import BANDS, band_power
    from ..eeg._sources import SUFFIXES
    from ..io import write_table

    # Windows shells do not expand wildcards.
    paths = [path for file in files for path in _matches(file)]
    given = any(Path(path).resolve() == out.resolve() for path in paths)
    if given or out.name.lower().endswith(SUFFIXES):
        raise ValueError(f"--out {out} is a recording's name. Name a CSV file to write.")
    out.parent.mkdir(parents=True, exist_ok=True)
    with progress_bar(not sys.stderr.isatty(), "Band power") as progress:
        table = band_power(
            paths,
            bands=_parse_bands(bands) or BANDS,
            start=start,
            stop=stop,
            step=step,
            n_cycles=cycles,
            events=[_parse_event(text) for text in events] or None,
            baseline=baseline,
            trials=trials,
            subject_pattern=subject_pattern,
            recording_pattern=recording_pattern,
            channels=[name.strip() for name in channels.split(",")] if channels else None,
            standardize=standardize,
            progress=progress,
        )
    write_table(table, out)
    sizes = table.nunique()
    first, last = (table["time"].agg(["min", "max"]) + [-step / 2, step / 2]).round(8) + 0.0
    click.echo(
        f"Wrote {out}: {sizes['subject']} subjects, {sizes['electrode']} electrodes, "
        f"{sizes['band']} bands, {sizes['time']} bins from {first:g} to "
        f"{last:g} s."
    )
    for factor in ("recording", "condition"):
        if factor in table:
            click.echo(f"Column {factor}: {', '.join(table[factor].unique())}.")
    if trials:
        count = len(table.filter(["subject", "recording", "trial"]).drop_duplicates())
        click.echo(f"Column trial: {count} trials in all.")


def _matches(file: str) -> list[str]:
    return [file] if Path(file).exists() else sorted(glob(file)) or [file]


def _parse_event(text: str) -> str | dict[str, list[str]]:
    condition, _, names = text.partition("=")
    return {condition.strip(): [name.strip() for name in names.split(",")]} if names else text


def _parse_bands(texts: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    bands = {}
    for text in texts:
        match = _BAND.fullmatch(text)
        if match is None or len(re.findall("=", text)) > 1:
            raise ValueError(
                f"--band takes NAME=LOW-HIGH, such as alpha=8-12, once for each band; got {text!r}."
            )
        if match[1] in bands:
            raise ValueError(f"--band names {match[1]!r} twice. Give each band its own name.")
        bands[match[1]] = (float(match[2]), float(match[3]))
    return bands
