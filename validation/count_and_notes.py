"""How often the default count is right, and how often a note names a bad curve or subject.

    python -m validation.count_and_notes [--runs 100]

The penalties are 0, for speed: which components reproduce does not depend on them.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lvpca_ref import LVPCA, LVPCAWarning

from .study.truths import TRUTHS, Truth, local, pure_noise


def heavy_tails(seed: int, df: int = 5) -> Truth:
    """Local components whose scores have a t distribution."""
    truth, rng = local(seed), np.random.default_rng([seed, 3])
    Y = truth.Y.reshape(*truth.Y.shape[:2], -1).copy()
    for scores, components in (
        (truth.subject_scores[:, None], truth.subject_components),
        (truth.replicate_scores, truth.replicate_components),
    ):
        Y += scores * (np.sqrt((df - 2) / rng.chisquare(df, scores.shape)) - 1) @ components
    return replace(truth, Y=Y.reshape(truth.Y.shape))


def no_subject_level(seed: int) -> Truth:
    truth = local(seed, rho=())
    return replace(truth, Y=truth.Y - truth.subject_curves.reshape(truth.Y[:, :1].shape))


CASES: dict[str, Callable[[int], Truth]] = {
    "pure noise": pure_noise,
    "pure noise, 20 subjects": partial(pure_noise, N=20),
    "pure noise, SD rising over time": partial(pure_noise, M=1, noise_sd=np.geomspace(0.2, 2, 30)),
    "pure noise, unequal variates": partial(pure_noise, noise_sd=[[0.2], [0.6], [2]]),
    "no subject level": no_subject_level,
    "t5 scores": heavy_tails,
    **{
        name: TRUTHS[name]
        for name in (
            *("AR(0.7) noise", "noise rising over time", "noise unequal between variates"),
            *("local", "Matérn", "one blink", "one subject on another scale"),
        )
    },
}


def outcomes(truth: Truth) -> list[bool]:
    """Whether each level has no component, and 2 or 3; whether a unit is named, and the bad one."""
    with warnings.catch_warnings(action="ignore", category=LVPCAWarning):
        model = LVPCA(gamma=0, alpha=0, lam=0).fit(truth.Y)
    counts = [len(level.fve) for level in model.levels_.values()]
    notes, right = " ".join(model.notes_), False
    if truth.contaminated:
        i, j = truth.contaminated
        right = f"--exclude subject={i + 1}{'' if j is None else f',replicate={j + 1}'}." in notes
    return [*(r == 0 for r in counts), *(r in (2, 3) for r in counts), "--exclude" in notes, right]


def main() -> None:
    parser = argparse.ArgumentParser(description="Error rates of the default count and the notes.")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    counts = [f"{level}: {r}" for r in ("none", "2 or 3") for level in ("subject", "replicate")]
    print("| truth |", " | ".join(counts), "| a unit named | the bad one |")
    print("| --- " * 7 + "|")
    for name, draw in CASES.items():
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
        rates = np.mean([outcomes(draw(seed)) for seed in seeds], axis=0)
        print(f"| {name} |", " | ".join(f"{rate:.2f}" for rate in rates), "|", flush=True)


if __name__ == "__main__":
    main()
