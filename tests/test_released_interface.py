"""A program written against a release finds every name, parameter and flag where it was."""

from pathlib import Path

import pytest

from .interface import REQUIRED, Entry, described, interface

STORED = Path(__file__).parent / "golden" / "interface"
# The defaults that 18d8e81 replaced by None. In a call that 7b8045e accepted, None stands for the
# old value, but fve=None also leaves out the components that do not reproduce.
NOW_NONE = {
    "lvpca_ref.LVPCA(fve)",
    "lvpca_ref.LVPCA.components_at(level)",
    "lvpca_ref.eeg.band_power(n_cycles)",
    "lvpca_ref.plots.plot_mode(level)",
    "lvpca_ref.plots.plot_scores(level)",
    "lvpca_ref.plots.plot_tuning(level)",
    "lvpca band-power(--cycles)",
    "lvpca fit(--standardize)",
    # Later ones. None lets the value depend on something new: a penalty in CVXPY, simultaneous
    # bands, or --pipeline.
    "lvpca_ref.LVPCA(verbose)",
    "lvpca_ref.plots.plot_effects(multiple)",
    "lvpca oracle check(--tol)",
    "lvpca oracle run(--timeout)",
    "lvpca oracle run(--tol)",
}
# The functions that pass their keywords on to another.
PASSED_ON = {
    "lvpca_ref.testing.assert_case": "lvpca_ref.testing.check_solver",
    "lvpca_ref.testing.parametrize_cases": "lvpca_ref.testing.default_cases",
}


def breaks(released, current):
    """What would stop a call that worked, or change its meaning."""
    old, new = ({entry.name: entry for entry in entries} for entries in (released, current))
    for name, then in old.items():
        function, now = name.rpartition("(")[0], new.get(name)
        if now is None and function in PASSED_ON and f"{function}(**)" in new:
            now = new.get(name.replace(function, PASSED_ON[function]))
        if now is None:
            yield f"{name} is gone"
        elif then.kind != now.kind:
            yield f"{name} was {then.kind!r} and is {now.kind!r}"
        elif then.position not in ("", now.position):
            yield f"{name} moved from position {then.position} to {now.position or 'keyword only'}"
        elif then.default not in (REQUIRED, now.default) and not (
            name in NOW_NONE and now.default == "None"
        ):
            yield f"{name} had the default {then.default} and has {now.default}"
    for name, now in new.items():
        if now.default == REQUIRED and name not in old and name.rpartition("(")[0] in old:
            yield f"{name} is new and required"


@pytest.fixture(scope="module")
def current():
    return list(interface())


@pytest.mark.parametrize("release", ["7b8045e", "18d8e81"])
def test_nothing_that_was_released_is_gone_or_has_moved(release, current):
    lines = (STORED / f"{release}.tsv").read_text(encoding="utf-8").splitlines()
    found = list(breaks([Entry(*line.split("\t")) for line in lines], current))
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a=0, b=1, c=2, d=3: 0, []),
        (lambda a, b=1: 0, ["f(c) is gone"]),
        (lambda a, *, b=1, c=2: 0, ["f(b) moved from position 1 to keyword only"]),
        (lambda a, c=2, b=1: 0, ["f(b) moved from position 1 to 2"]),
        (lambda a, b=5, *, c=2: 0, ["f(b) had the default 1 and has 5"]),
        (lambda a, b=1, *, c=2, d: 0, ["f(d) is new and required"]),
    ],
)
def test_each_kind_of_break_is_noticed_and_an_extension_is_not(function, expected):
    released = described("f", lambda a, b=1, *, c=2: 0)
    assert list(breaks(released, described("f", function))) == expected
