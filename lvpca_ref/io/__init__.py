"""Read curves and covariates from files, and write the results of a fit."""

from ._curves import read_curves
from ._results import write_results
from ._tables import read_table, write_table

__all__ = ["read_curves", "read_table", "write_results", "write_table"]
