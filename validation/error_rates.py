"""How often each correction of `associate` reports an effect that is not there.

    python -m validation.error_rates [--runs 800]

The design has the paper's size: 106 subjects in two groups, and four components at each level on
its 14 electrodes, so 60 scores. The moderator has a true effect and no score has any. Every
rejection is then false, and the false discovery rate is the chance of rejecting anything.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvpca_ref import LVPCAWarning
from lvpca_ref._base.arrays import Array
from lvpca_ref._inference.association.regressions import Predictors
from lvpca_ref._inference.association.scores import ScoreName
from lvpca_ref._inference.association.tests import adjust, run_tests
from lvpca_ref.eeg import electrode_positions, scalp_regions

ELECTRODES = [
    "AF3",
    "F3",
    "F7",
    "FC5",
    "T7",
    "P7",
    "O1",
    "O2",
    "P8",
    "T8",
    "FC6",
    "F8",
    "F4",
    "AF4",
]
CORRECTIONS = ("bh", "group-bh", "max-t")
ALPHA = 0.05
_COMPONENTS = 4
_PERMUTATIONS = 199  # The level is exact because (199 + 1) * ALPHA is a whole number.


@dataclass(frozen=True)
class Scenario:
    """A null model."""

    n_subjects: int = 106
    reach: float = 0.0  # Scores correlate as exp(-distance / reach); the head's radius is 1.
    skewed: bool = False  # Exponential errors in place of normal ones.
    sd_ratio: float = 1.0  # The errors' standard deviation in the smaller group over the larger.
    robust: bool = False
    risks: tuple[float, float] | None = None  # Of a yes/no outcome, in the two groups.


SCENARIOS = {
    "independent scores": Scenario(),
    "correlated electrodes": Scenario(reach=0.7),
    "correlated, 36 subjects, skewed errors": Scenario(36, reach=0.7, skewed=True),
    "correlated, errors twice as large in one group": Scenario(reach=0.7, sd_ratio=2.0),
    "the same, with robust standard errors": Scenario(reach=0.7, sd_ratio=2.0, robust=True),
    "yes/no (risks 0.35 and 0.65), correlated": Scenario(reach=0.7, risks=(0.35, 0.65)),
    "the same, with risks 0.1 and 0.4": Scenario(reach=0.7, risks=(0.1, 0.4)),
    "yes/no (risks 0.35 and 0.65), 36 subjects": Scenario(36, reach=0.7, risks=(0.35, 0.65)),
}


def draw(scenario: Scenario, rng: np.random.Generator) -> tuple[dict[ScoreName, Array], Predictors]:
    """Draw scores, and an outcome that depends only on the moderator, a group of one third."""
    N, J = scenario.n_subjects, len(ELECTRODES)
    places = electrode_positions(ELECTRODES).to_numpy()
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    rho = np.exp(-distance / scenario.reach) if scenario.reach else np.eye(J)
    scores = {("subject", r + 1, ""): rng.standard_normal(N) for r in range(_COMPONENTS)}
    for r in range(_COMPONENTS):
        columns = np.linalg.cholesky(rho) @ rng.standard_normal((J, N))
        scores |= {("replicate", r + 1, name): columns[j] for j, name in enumerate(ELECTRODES)}
    group = (np.arange(N) < N / 3).astype(float)
    if scenario.risks:
        yes = (rng.random(N) < np.take(scenario.risks, group.astype(int))).astype(float)
        return scores, Predictors(yes, group[:, None], ("group",), np.empty((N, 0)), "yes")
    errors = rng.standard_exponential(N) - 1 if scenario.skewed else rng.standard_normal(N)
    outcome = 1.5 * group + errors * np.where(group, scenario.sd_ratio, 1.0)
    return scores, Predictors(outcome, group[:, None], ("group",), np.empty((N, 0)))


def error_rates(scenario: Scenario, runs: int, seed: int) -> pd.DataFrame:
    """Give the share of runs with any rejection, by effect (rows) and correction (columns)."""
    rng, regions, any_rejected = np.random.default_rng(seed), scalp_regions(ELECTRODES), []
    for _ in range(runs):
        with warnings.catch_warnings(action="ignore", category=LVPCAWarning):  # Of separation.
            tests = run_tests(*draw(scenario, rng), ALPHA, scenario.robust)
        permutation_seed = int(rng.integers(2**31))
        rejected = {
            name: adjust(tests, name, regions, ALPHA, _PERMUTATIONS, permutation_seed) <= ALPHA
            for name in CORRECTIONS
        }
        any_rejected.append(pd.DataFrame(rejected).groupby(tests.table["effect"]).any())
    return pd.concat(any_rejected).groupby("effect").mean().loc[["score", "interaction"]]


def main() -> None:
    parser = argparse.ArgumentParser(description="Error rates of the corrections under the null.")
    parser.add_argument("--runs", type=int, default=800)
    parser.add_argument("--only", default="", help="the scenarios whose name has this text")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| no true effect, and | effect |", " | ".join(CORRECTIONS), "|")
    print("| --- " * (2 + len(CORRECTIONS)) + "|")
    for offset, (name, scenario) in enumerate(SCENARIOS.items()):
        if arguments.only not in name:
            continue
        rates = error_rates(scenario, arguments.runs, len(SCENARIOS) * arguments.seed + offset)
        for effect, row in rates.iterrows():
            print(
                f"| {name} | {effect} |", " | ".join(f"{rate:.3f}" for rate in row), "|", flush=True
            )
    error = np.sqrt(ALPHA * (1 - ALPHA) / arguments.runs)
    print(f"\n{arguments.runs} runs each; a true rate of {ALPHA} has standard error {error:.3f}.")


if __name__ == "__main__":
    main()
