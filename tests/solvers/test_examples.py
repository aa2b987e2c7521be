import doctest
import sys

import numpy as np
import pytest

import lvpca_solvers

NAMES = ["FantopeProblem", "SparseGroupPenalty", "certify", "cvxpy_model", "solve"]


@pytest.mark.parametrize("name", NAMES)
def test_the_example_in_the_docstring_is_true(name):
    module = sys.modules[getattr(lvpca_solvers, name).__module__]
    failed, tried = doctest.testmod(module, globs={**vars(lvpca_solvers), "np": np})
    assert tried and not failed
