"""Error rates of the fixed effects: the size of the tests, the coverage of the bands, and bias.

    python -m validation.effects [--data-sets 400] [--only NAME ...]

Each data set is kept in a cache as it finishes, so a run can be stopped and started again. The
table goes to validation/results/effects.md.
"""

from __future__ import annotations

import argparse
import json
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from lvpca_ref import Curves, steps
from lvpca_ref._base.arrays import Array
from lvpca_ref._base.notices import collect_notes
from lvpca_ref._mean.effects import FittedMean

RESULT = Path(__file__).parent / "results" / "effects.md"
HEADING = """# Error rates of the fixed effects

From `python -m validation.effects`. The numbers in a study's name count subjects, and words.
A size is the share of p-values below 0.05 for a term without effect. `group`, `site` and `age`
vary between subjects, `kind` between words, and `day` and `load` within both. Slopes that vary are
those of `load`. A band counts if it covers the whole true curve. With 400 data sets, a rate near
0.05 or 0.95 has a standard error of 0.011.

"""


@dataclass(frozen=True)
class Setting:
    """`dose` has an effect, a bump of this `width`. All other terms of `mean` have none."""

    subjects: int
    trials: tuple[int, int] = (6, 18)  # The least and the most. With `words`, each is said once.
    words: int = 0
    sessions: int = 0
    mean: str = "group + dose + load + day"
    levels: str = "subject"
    slopes: tuple[str, ...] = ()  # The units between which the effect of `load` varies.
    slope_sd: float = 0.5
    points: int = 15
    variates: int = 1
    noise: float = 0.5
    width: float = 0.1
    gaps: float = 0.0
    heavy_tails: bool = False


_CROSSED: dict[str, Any] = {
    "points": 8,
    "levels": "subject + word",
    "mean": "group + kind + dose + load + day",
}
_MODELLED: dict[str, Any] = _CROSSED | {"levels": "(1 + load | subject) + (1 + load | word)"}
SETTINGS = {
    "nested, 8": Setting(8),
    "nested, 8, slopes vary": Setting(8, slopes=("subject",)),
    "nested, 8, slopes in the model": Setting(
        8, slopes=("subject",), levels="(1 + load | subject)"
    ),
    "nested, 8, age": Setting(8, mean="age + dose"),
    "nested, 9, three sites": Setting(9, mean="site + dose"),
    "nested, 8, three variates": Setting(8, variates=3, points=6),
    "nested, 8, sessions": Setting(8, sessions=3, levels="subject/session", slopes=("subject",)),
    "nested, 8, 20% gaps": Setting(8, gaps=0.2, points=10),
    "nested, 12, a narrow bump in noise": Setting(
        12, points=200, noise=2.0, width=0.015, mean="dose + load"
    ),
    "nested, 12, heavy tails": Setting(12, heavy_tails=True, slopes=("subject",)),
    "nested, 5, slopes vary": Setting(5, slopes=("subject",), mean="dose + load + day"),
    "nested, 4, slopes vary": Setting(4, (15, 25), slopes=("subject",), mean="dose + load"),
    "nested, 30, slopes vary": Setting(
        30, slopes=("subject",), mean="site + age + dose + load + day"
    ),
    "crossed, 8 x 12": Setting(8, words=12, **_CROSSED),
    "crossed, 8 x 12, slopes by word": Setting(8, words=12, slopes=("word",), **_CROSSED),
    "crossed, 8 x 12, small slopes by word": Setting(
        8, words=12, slopes=("word",), slope_sd=0.2, **_CROSSED
    ),
    "crossed, 8 x 12, slopes modelled": Setting(
        8, words=12, slopes=("subject", "word"), **_MODELLED
    ),
    "crossed, 20 x 10, slopes by subject": Setting(20, words=10, slopes=("subject",), **_CROSSED),
}


def random_curves(
    rng: Generator, count: int, times: Array, frequencies: list[int], heavy_tails: bool = False
) -> Array:
    """Curves of variance 1 on average, with a falling spectrum."""
    shapes = np.sqrt(2) * np.cos(np.pi * np.outer(frequencies, times) + np.c_[frequencies])
    spread = 0.7 ** np.arange(len(frequencies))
    size = (count, len(frequencies))
    scores = rng.standard_t(4, size) / np.sqrt(2) if heavy_tails else rng.normal(size=size)
    return scores * spread / np.linalg.norm(spread) @ shapes


class Effects:
    """The effects of `LVPCA.fit`, without the components and scores that take most of its time.

    tests/validation/test_effects.py holds the two against each other.
    """

    def __init__(self, curves: Curves, **settings: Any) -> None:
        with warnings.catch_warnings(action="ignore"), collect_notes() as self.notes_:
            centred = steps.RECOMMENDED.prepare(steps.centre(curves, **settings))
            K = steps.unbiased_moments(centred, np.eye(1))
            matrices = [*K.levels.items(), *K.cross.items()]
            variances = {name: x.diagonal() for name, x in matrices}
            # Only the sum of the noise and the lowest level matters, so all of it counts as noise.
            lowest = list(K.levels)[-1]
            noise, variances[lowest] = variances[lowest].clip(0), 0 * variances[lowest]
            self._mean = FittedMean.of(centred, variances, noise, 1.0, True, False)
        self._grids, self.effect_tests_ = (curves.variates, curves.times), self._mean.tests()

    def contrast(self, weights: dict[str, float]) -> pd.DataFrame:
        return self._mean.contrast(weights, *self._grids)


def covers(rows: pd.DataFrame, truth: Array) -> float:
    """Whether the band holds the truth wherever there is an estimate."""
    return float(not ((rows["lower"] > truth) | (rows["upper"] < truth)).any())


def design_of(s: Setting, rng: Generator) -> pd.DataFrame:
    counts = rng.integers(s.trials[0], s.trials[1] + 1, s.subjects)
    counts = np.full(s.subjects, s.words) if s.words else counts
    subject, trial = np.arange(s.subjects).repeat(counts), np.concatenate([*map(np.arange, counts)])
    table = pd.DataFrame({"subject": subject, "word": trial, "session": trial % max(s.sessions, 1)})
    return table.assign(
        group=np.array(["a", "b"])[subject % 2],
        site=np.array(["x", "y", "z"])[subject % 3],
        kind=np.array(["noun", "verb"])[trial % 2],
        age=rng.normal(50, 10, s.subjects)[subject],
        day=np.array(["Mon", "Tue", "Wed", "Thu"])[(trial + subject // 2) % 4],
        dose=rng.normal(size=len(table)) + rng.normal(size=s.subjects)[subject],
        load=rng.normal(size=len(table)),
    )


def dense_study(s: Setting, rng: Generator) -> dict[str, float]:
    table, times = design_of(s, rng), np.linspace(0, s.variates, s.points * s.variates)

    def of_units(units: Any, frequencies: list[int]) -> Array:
        return random_curves(rng, units.max() + 1, times, frequencies, s.heavy_tails)[units]

    bump = np.exp(-(((times - 0.4) / s.width) ** 2) / 2) * 0.5 * max(s.noise, 1)
    Y = np.sin(3 * times) + np.outer(table["dose"], bump) + of_units(table["subject"], [0, 1, 3])
    Y += 0.7 * of_units(np.arange(len(table)), [2, 1, 5]) + s.noise * rng.normal(size=Y.shape)
    if s.words:
        Y += 0.7 * of_units(table["word"], [1, 4])
    if s.sessions:
        Y += 0.7 * of_units(table["subject"] * s.sessions + table["session"], [1, 4])
    for units in s.slopes:
        Y += s.slope_sd * table[["load"]].to_numpy() * of_units(table[units], [1, 2])
    Y[rng.random(Y.shape) < s.gaps] = np.nan
    curves = Curves.from_rows(Y.reshape(len(Y), s.variates, -1), table)
    model = Effects(curves, levels=s.levels, mean=s.mean)

    tests = model.effect_tests_.set_index("term")["p_value"]
    found = {f"size: {term}": float(p < 0.05) for term, p in tests.drop("dose").items()}
    found["band: dose"] = covers(model.contrast({"dose": 1}), bump)
    if "age" not in s.mean:
        found["band: intercept"] = covers(model.contrast({"intercept": 1}), np.sin(3 * times))
    found["slope warning"] = float(any("differs between the units" in x for x in model.notes_))
    return found


def dropout_study(rng: Generator) -> dict[str, float]:
    """The half of 120 subjects with the higher first curve does not return. Nobody changes."""
    times, subject = np.linspace(0, 1, 10), np.arange(120).repeat(2)
    Y = rng.normal(size=(120, 1))[subject] + rng.normal(size=(240, 1)) + 0 * times
    Y += 0.2 * rng.normal(size=Y.shape)
    table = pd.DataFrame({"subject": subject, "visit": ["first", "second"] * 120})
    kept = (table["visit"] == "first") | (Y[::2].mean(axis=1)[subject] < 0)
    model = Effects(Curves.from_rows(Y[kept, None], table[kept]), levels="subject", mean="visit")
    rows = model.contrast({"visit[second]": 1})
    plain = Y[kept & (table["visit"] == "second")].mean() - Y[::2].mean()
    return {
        "size: visit": float(model.effect_tests_["p_value"].item() < 0.05),
        "bias": rows["estimate"].mean(),
        "bias of least squares": plain,
    }


def sparse_study(rng: Generator, sizes: tuple[int, int], last: float = 1.0) -> dict[str, float]:
    """Five values a subject. The second group rises by 0.6 late, and is seen until `last`."""
    times, second = np.linspace(0, 1, 25), np.repeat([False, True], sizes)
    effect = 0.6 / (1 + np.exp(-(times - 0.6) / 0.065))
    Y = (
        np.sin(3 * times)
        + np.outer(second, effect)
        + random_curves(rng, len(second), times, [0, 1])
    )
    Y += 0.3 * rng.normal(size=Y.shape)
    Y[rng.random(Y.shape).argsort(axis=1) >= 5] = np.nan
    Y[np.ix_(second, times > last)] = np.nan
    table = pd.DataFrame({"subject": np.arange(len(Y)), "group": np.where(second, "b", "a")})
    table["null"] = rng.normal(size=len(Y))
    model = Effects(Curves.from_rows(Y[:, None], table), mean="group + null", sampling="sparse")
    rows = model.contrast({"group[b]": 1})
    found = {"band: group": covers(rows, effect)}
    found["size: null"] = float(model.effect_tests_["p_value"].iloc[1] < 0.05)
    if last < 1:
        found["estimates without data"] = rows["estimate"][times > last].count()
    if not np.isnan((late := rows.iloc[19])["estimate"]):
        margin = stats.t.ppf(0.975, late["df"]) * late["std_error"]
        found["late effect, of 0.57"] = late["estimate"]
        found["its pointwise interval"] = abs(late["estimate"] - effect[19]) < margin
    return found


STUDIES: dict[str, Callable[[Generator], dict[str, float]]] = {
    **{name: partial(dense_study, s) for name, s in SETTINGS.items()},
    "dropout, 120": dropout_study,
    "sparse, 184 + 12": lambda rng: sparse_study(rng, (184, 12)),
    "sparse, one group ends early": lambda rng: sparse_study(rng, (60, 60), last=0.85),
}


def finished(cache: Path, name: str) -> dict[int, dict[str, float]]:
    rows = map(json.loads, cache.read_text().splitlines() if cache.exists() else [])
    return {row["seed"]: row["found"] for row in rows if row["name"] == name}


def run(cache: Path, name: str, count: int) -> None:
    """Add to the cache the data sets that it lacks."""
    for seed in sorted(set(range(count)) - set(finished(cache, name))):
        found = STUDIES[name](np.random.default_rng([zlib.crc32(name.encode()), seed]))
        row = {"name": name, "seed": seed, "found": {key: float(x) for key, x in found.items()}}
        with cache.open("a") as file:
            file.write(json.dumps(row) + "\n")


def table(cache: Path, least: int) -> str:
    """A row for each study of which the cache has at least so many data sets."""
    lines = ["| study | data sets | means |", "| --- | --- | --- |"]
    for name in STUDIES:
        if len(rows := finished(cache, name)) >= least:
            means = pd.DataFrame(rows.values()).mean().items()
            lines.append(
                f"| {name} | {len(rows)} | {'; '.join(f'{k} {x:.3f}' for k, x in means)} |"
            )
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, default=400)
    parser.add_argument("--only", nargs="*", choices=STUDIES, default=STUDIES, metavar="NAME")
    parser.add_argument("--cache", type=Path, default=Path("effects-cache.jsonl"))
    options = parser.parse_args()
    for name in options.only:
        run(options.cache, name, options.data_sets)
    RESULT.write_text(HEADING + table(options.cache, options.data_sets))


if __name__ == "__main__":
    main()
