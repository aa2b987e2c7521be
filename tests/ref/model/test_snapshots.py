"""No number changes by accident. The snapshots say what a fit gives, and not that it is right."""

import pytest

from . import snapshots


@pytest.mark.parametrize("mode", snapshots.MODES)
def test_a_fresh_fit_gives_the_numbers_of_its_snapshot(mode):
    stored, fresh = snapshots.read(mode), snapshots.take(mode)
    assert list(fresh) == list(stored)
    changed = [name for name in stored if not snapshots.holds(stored[name], fresh[name])]
    assert not changed, "If that is meant, run: python -m tests.ref.model.snapshots"
