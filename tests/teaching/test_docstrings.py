"""Public docstrings describe every parameter, the main ones have an example, and those run."""

import doctest
import inspect
import re
from importlib import import_module

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lvpca_solvers

from ..test_layout import FILES

MODULES = sorted(name for name, path in FILES.items() if ">>> " in path.read_text(encoding="utf-8"))
PARTS = ("", ".eeg", ".io", ".plots", ".steps", ".study", ".testing")
NAMESPACES = [lvpca_solvers, *(import_module(f"lvpca_ref{part}") for part in PARTS)]
PUBLIC = {name: getattr(module, name) for module in NAMESPACES for name in module.__all__}
SECTION = re.compile(r"^(?:Parameters|Attributes)\n-+\n((?s:.*?))(?=^.+\n-{3,}$|\Z)", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*)\n {4}\S", re.MULTILINE)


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
        *("read_curves", "write_results", "band_power", "plot_components"),
        *("check_solver", "check_moments"),
    ],
)
def test_a_main_name_has_an_example(name):
    assert ">>> " in PUBLIC[name].__doc__


def is_ours(thing):
    return callable(thing) and str(getattr(thing, "__module__", "")).startswith("lvpca_")


def public_callables():
    """Each public function and class, and the public methods of those classes, by name."""
    for name, thing in PUBLIC.items():
        if not is_ours(thing):
            continue
        yield name, thing
        for member, method in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            if is_ours(method) and (member == "__call__" or not member.startswith("_")):
                yield f"{name}.{member}", method


def undescribed(thing):
    """The parameters that lack an entry, with text under it, in Parameters or Attributes."""
    if inspect.isclass(thing) and not (is_ours(thing.__init__) or hasattr(thing, "_fields")):
        return []  # A warning or a protocol: its constructor is Python's.
    sections = "".join(SECTION.findall(inspect.getdoc(thing) or ""))
    entries = [entry.partition(" : ")[0] for entry in ENTRY.findall(sections)]
    known = {"self", *re.findall(r"\w+", " ".join(entries))}
    return [
        name for name in inspect.signature(thing).parameters if name not in known and name[0] != "_"
    ]


def test_every_public_callable_has_a_docstring_that_describes_each_parameter():
    callables = dict(public_callables())
    assert {"LVPCA", "LVPCA.fit", "Curves.from_frame", "Case.with_penalty"} <= set(callables)
    assert [name for name, thing in callables.items() if not inspect.getdoc(thing)] == []
    lacking = {name: found for name, thing in callables.items() if (found := undescribed(thing))}
    assert lacking == {}


def test_a_mention_or_a_bare_type_is_no_description():
    def function(a, b, mentioned, bare, returned, *rest):
        """Use `mentioned`.

        Parameters
        ----------
        a, b : int
            They are described together.
        bare : int
        *rest
            Unlike `mentioned`, it has an entry.

        Returns
        -------
        returned : int
            The result.
        """

    assert undescribed(function) == ["mentioned", "bare", "returned"]
