"""A test oracle for solvers, covariance estimators and whole ports of the method.

Only the strategies and `parametrize_cases` need the `testing` extra.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .._base.notices import import_extra
from ._bias import Bias
from ._case import Case
from ._catalogue import catalogue, default_cases
from ._design import DataSet, Design
from ._exchange import read_cases, write_cases
from ._factor_design import FactorDesign
from ._moment_check import check_moments
from ._pipeline_cases import STAGES, PipelineCase, pipeline_cases
from ._pipeline_check import PipelineReport, check_pipeline
from ._report import Outcome, Report
from ._scope import FEATURES
from ._solver_check import (
    assert_case,
    assert_solver,
    check_penalty,
    check_solver,
    parametrize_cases,
)

if TYPE_CHECKING:
    from ._strategies import datasets, designs, problems
else:

    def __getattr__(name: str) -> Any:
        if name not in ("datasets", "designs", "problems"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import_extra("hypothesis", "testing")
        return getattr(import_module("._strategies", __name__), name)


__all__ = [
    "FEATURES",
    "STAGES",
    "Bias",
    "Case",
    "DataSet",
    "Design",
    "FactorDesign",
    "Outcome",
    "PipelineCase",
    "PipelineReport",
    "Report",
    "assert_case",
    "assert_solver",
    "catalogue",
    "check_moments",
    "check_penalty",
    "check_pipeline",
    "check_solver",
    "datasets",
    "default_cases",
    "designs",
    "parametrize_cases",
    "pipeline_cases",
    "problems",
    "read_cases",
    "write_cases",
]
