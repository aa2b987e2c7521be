"""Fit random studies, and count by trait how many fits are far off.

    python -m validation.random_studies [--studies 1000] [--label now] [--workers 2]

The verdicts go to `results/random_studies/LABEL.csv`. A run that was stopped goes on from there,
so delete that file to measure changed code. For an earlier release, copy this folder into a
checkout of it, and copy the file back. The table has a column for each label.
"""

import argparse
from dataclasses import asdict, fields
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from ..pages import ROOT, markdown, write_atomically
from .generator import draw_study
from .judge import Verdict, judge

RESULTS = ROOT / "validation" / "results"
# The estimators were developed on smaller seeds, and the tests use those.
FIRST_SEED = 100_000
_BATCH = 20


def measure(path: Path, count: int, workers: int) -> None:
    done = pd.read_csv(path, keep_default_na=False).to_dict("records") if path.exists() else []
    with Parallel(workers) as parallel:
        while len(done) < count:
            seeds = range(FIRST_SEED + len(done), FIRST_SEED + min(len(done) + _BATCH, count))
            done += parallel(map(delayed(_row), seeds))
            write_atomically(path, pd.DataFrame(done).to_csv(index=False, float_format="%.4f"))
            print(f"{len(done)} of {count}", flush=True)


def _row(seed: int) -> dict[str, object]:
    study = draw_study(seed)
    return {"seed": seed, **asdict(judge(study)), "traits": "; ".join(study.traits)}


def far_off(path: Path) -> pd.Series:
    """The share of fits that are far off, with their count: in all, by fault, and by trait."""
    table = pd.read_csv(path, keep_default_na=False)
    verdicts = table[[field.name for field in fields(Verdict)]].to_dict("records")
    faults = pd.Series([Verdict(**each).faults for each in verdicts])
    far, traits = faults.map(bool), table["traits"].str.get_dummies("; ").astype(bool)
    groups = {"**all studies**": far, "far off, with no note": far & (table["notes"] == 0)}
    for fault in Verdict().checks:
        groups[f"far off in: {fault}"] = faults.map(lambda found, fault=fault: fault in found)
    groups |= {trait: far[traits[trait]] for trait in traits}
    return pd.Series(
        {name: f"{x.mean():.1%} ({x.sum()} of {len(x)})" for name, x in groups.items()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="How many fits of random studies are far off.")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--label", default="now")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    folder = RESULTS / "random_studies"
    measure(folder / f"{arguments.label}.csv", arguments.studies, arguments.workers)
    table = pd.DataFrame({path.stem: far_off(path) for path in sorted(folder.glob("*.csv"))})
    text = markdown(table.reset_index(names="studies"))
    write_atomically(RESULTS / "random_studies.md", f"# Fits that are far off\n\n{text}\n")
    print(text)


if __name__ == "__main__":
    main()
