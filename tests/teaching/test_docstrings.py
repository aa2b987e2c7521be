"""The examples in the docstrings of both packages are true, and the main names have one."""

import doctest
from importlib import import_module

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lvpca_ref
import lvpca_solvers

from ..test_layout import FILES

MODULES = sorted(name for name, path in FILES.items() if ">>> " in path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    if name.startswith("lvpca_ref.eeg"):
        pytest.importorskip("mne")
    monkeypatch.chdir(tmp_path)
    module = import_module(name)
    names = {**vars(lvpca_solvers), "np": np} if name.startswith("lvpca_solvers") else {}
    failed, tried = doctest.testmod(module, extraglobs=names)
    plt.close("all")
    assert tried and not failed


@pytest.mark.parametrize(
    "name",
    [
        *("LVPCA", "Curves", "simulate", "estimate_covariances", "bootstrap", "associate"),
        *("FantopeProblem", "SparseGroupPenalty", "certify", "cvxpy_model", "solve"),
    ],
)
def test_a_main_name_has_an_example(name):
    assert ">>> " in (getattr(lvpca_solvers, name, None) or getattr(lvpca_ref, name)).__doc__
