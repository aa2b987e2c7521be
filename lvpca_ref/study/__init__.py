"""Compare methods on simulated data with a known truth, or on held-out subjects.

`TRUTHS` has the simulated truths by name. Each is a function from a seed to a `Truth`, and
`lvpca_ref.study.truths` has the functions that make them.
"""

from . import truths
from ._comparison import comparison
from ._harness import run_study
from ._intervals import summarize
from ._measures import Estimate, Split
from .truths import TRUTHS, Truth

__all__ = ["TRUTHS", "Estimate", "Split", "Truth", "comparison", "run_study", "summarize", "truths"]
