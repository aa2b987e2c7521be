"""Run `lvpca`, and read what it wrote."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lvpca_ref._cli import main

GOLDEN = Path(__file__).parents[2] / "golden"
FIXED = "--components 1 --gamma 1 --alpha 0.01 --lam 0.02"


def lvpca(arguments):
    return CliRunner().invoke(main, shlex.split(arguments), catch_exceptions=False)


def fit(arguments, out="out"):
    result = lvpca(f"fit {arguments} --out {out}")
    assert result.exit_code == 0, result.output
    return result


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=pytest.fail)


def loadings(level, folder="out"):
    table = pd.read_csv(Path(folder, "components.csv"), converters={"loading": float})
    groups = table[table["level"] == level].groupby("component")
    return np.array([rows["loading"] for _, rows in groups])


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}
