"""Turn the results of a fit into JSON and plain arrays, and back."""

from __future__ import annotations

from collections import ChainMap
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty

from .._base.arrays import Array, Mask
from .._base.settings import Grid
from .._components.task import TuningCurve
from .._covariance.correlation import Correlation
from .._data.grid import roughness_matrix
from .._mean.bands import EffectCurves
from .._mean.effects import FittedMean
from .._mean.influence import Influence
from .._mean.terms import FixedTerms
from .._resolution.bins import Resolution
from .._resolution.covariance import LiftedCovariance
from .._scores.known import KnownCurves
from .._scores.posterior import Prior
from .._scores.predictor import Predictor, Projected
from .._scores.targets import Target
from .level import Level
from .packing import Packed, from_triangle, is_symmetric, pack, triangle, unpack

# The only classes that are built from a file, with their arguments, which are part of the format.
_RECORDS: dict[type, tuple[str, ...]] = {
    Grid: ("values",),
    FantopeProblem: ("matrix", "block_sizes", "deflate", "penalty"),
    SparseGroupPenalty: ("block_sizes", "alpha", "lam", "variate_weights", "point_weights"),
    Level: (
        *("name", "components", "eigenvalues", "fve", "total_variance", "scores", "score_errors"),
        *("score_variances", "covariance", "gamma", "alpha", "lam", "refitted", "problems"),
        *("solutions", "tuning", "units", "observed", "stopped"),
        *("variance_kept", "score_correlations"),
    ),
    Solution: (
        *("H", "vector", "dual", "objective", "upper_bound", "gap", "converged", "rank"),
        *("n_iter", "method"),
    ),
    TuningCurve: (
        *("component", "parameter", "criterion", "gamma", "alpha", "lam", "score", "chosen"),
    ),
    Correlation: ("rho", "dissimilarity", "uncorrelated", "source", "scales"),
    FittedMean: ("terms", "values", "errors", "reported", "divisors", "unit"),
    FixedTerms: ("regressors", "labels", "implied"),
    EffectCurves: ("estimates", "shares", "df", "typical"),
    Influence: ("readout", "leverages", "directions"),
    Predictor: (*("basis", "noise_sd", "priors", "covariance", "leftover", "targets", "products"),),
    Target: ("directions", "priors", "extra_variance", "offsets"),
    Resolution: ("data_times", "starts", "periodic", "varying"),
    LiftedCovariance: ("grid", "binned", "nugget", "own", "directions", "correction"),
    Packed: ("shape", "symmetric", "left", "right", "rest", "checksum"),
    Prior: ("root", "readout"),
    KnownCurves: ("table", "curves"),
    Projected: ("coordinates", "patterns", "kind"),
}
_KINDS = {kind.__name__: kind for kind in _RECORDS}
# Matrices with fewer entries are stored as they are.
_SMALL = 64**2


class Writer(dict[str, Any]):
    """The arrays of a file by name. It keeps the covariance of the level that is being written."""

    def __init__(self, grid: Resolution) -> None:
        super().__init__()
        self.root = np.sqrt(grid._widths * (len(grid.starts) / len(grid._weights)))
        self.band: Mask = roughness_matrix(grid._bin_times, periodic=True).astype(bool).toarray()
        self.band |= np.eye(len(self.band), dtype=bool)
        self.covariance: Array = np.zeros((0, 0))
        self.entry: Any = None


class Reader:
    """The arrays of a file. Its packed matrices may take up `bytes_left` bytes in all."""

    def __init__(self, arrays: Any, bytes_left: int) -> None:
        self._arrays, self.bytes_left = arrays, bytes_left

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name]


def encode(value: Any, key: str, arrays: Writer) -> Any:
    """JSON for `value`. Its arrays go into `arrays`, under names that start with `key`."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, pd.DataFrame) and not key.startswith("params"):
        columns = {
            name: _encode_column(value[name], f"{key}.{i}", arrays) for i, name in enumerate(value)
        }
        return {"table": columns}
    if hasattr(value, "axes"):  # A pandas object, whose labels say what its order means.
        parts = {"values": np.asarray(value), "axes": [axis.tolist() for axis in value.axes]}
        return {"labelled": encode(parts, key, arrays)}
    if hasattr(value, "__array__"):
        if (array := np.asarray(value)).dtype == object:
            return encode(array.tolist(), key, arrays)
        if array.ndim == 2 and array.size >= _SMALL and not key.startswith("params"):
            if array.dtype == bool:
                bits = encode(np.packbits(array), key, arrays)
                return {"bits": bits, "shape": array.shape}
            if array.dtype == float and (entry := _encode_matrix(array, key, arrays)):
                return entry
        arrays[key] = array
        return {"array": key}
    if isinstance(value, dict):
        return {"dict": {name: encode(v, f"{key}.{name}", arrays) for name, v in value.items()}}
    if isinstance(value, list | tuple | range):
        if any(_has_own_penalty(entry) for entry in value):
            value = ()
        entries = [encode(entry, f"{key}.{i}", arrays) for i, entry in enumerate(value)]
        return {"tuple": entries} if isinstance(value, tuple) else entries
    if type(value) in _RECORDS:
        # An object from an older pickle lacks later fields, and has the defaults of its class.
        stored = ChainMap(vars(value), dict(vars(type(value))))
        parts = {name: stored[name] for name in _RECORDS[type(value)]}
        return {"record": type(value).__name__, "fields": encode(parts, key, arrays)}
    # Code cannot be stored without pickle. Its name is kept, and refitting with that is refused.
    return f"<not saved: {getattr(value, '__name__', type(value).__name__)}>"


def _encode_column(column: pd.Series, key: str, arrays: Writer) -> Any:
    """Numbers as they are, and anything else as its distinct labels with a code for each row."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        return {"values": encode(column.to_numpy(), key, arrays)}
    if categorical := isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, labels = column.factorize()
    plain = [x if isinstance(x, bool | int | float) else str(x) for x in labels.tolist()]
    return {"codes": encode(codes, key, arrays), "labels": plain, "categorical": categorical}


def _decode_column(column: dict[str, Any], arrays: Reader) -> Any:
    if "values" in column:
        return decode(column["values"], arrays)
    codes = decode(column["codes"], arrays)
    if column["categorical"]:
        return pd.Categorical.from_codes(codes, column["labels"])
    return np.array([*column["labels"], None], dtype=object)[codes]


def _has_own_penalty(value: Any) -> bool:
    return isinstance(value, FantopeProblem) and type(value.penalty) is not SparseGroupPenalty


def decode(value: Any, arrays: Reader) -> Any:
    if isinstance(value, list):
        return [decode(entry, arrays) for entry in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "triangle" in value:
        return from_triangle(decode(value["triangle"], arrays))
    if "packed" in value:
        return _decode_matrix(value, arrays)
    if "bits" in value:
        bits = np.unpackbits(decode(value["bits"], arrays))[: np.prod(value["shape"])]
        return bits.reshape(value["shape"]).view(bool)
    if "table" in value:
        return pd.DataFrame({name: _decode_column(c, arrays) for name, c in value["table"].items()})
    if "labelled" in value:
        parts = decode(value["labelled"], arrays)
        kind = pd.Series if len(parts["axes"]) == 1 else pd.DataFrame
        return kind(parts["values"], *parts["axes"])
    if "tuple" in value:
        return tuple(decode(value["tuple"], arrays))
    if "dict" in value:
        return {name: decode(entry, arrays) for name, entry in value["dict"].items()}
    return _KINDS[value["record"]](**decode(value["fields"], arrays))


def _encode_matrix(X: Array, key: str, arrays: Writer) -> Any:
    """None for a matrix that is best stored as it is."""
    role, parts = key.rpartition(".")[2], {}
    if role in ("covariance", "binned") and "._predictor." not in key and is_symmetric(X):
        arrays.covariance, arrays.entry = X, {"triangle": encode(triangle(X), key, arrays)}
        return arrays.entry
    if role == "matrix" and X.shape == arrays.covariance.shape == arrays.band.shape:
        packed = pack(X, arrays.covariance * np.outer(arrays.root, arrays.root), arrays.band)
        parts = {"base": arrays.entry, "root": encode(arrays.root, "root", arrays)}
    elif role in ("matrix", "deflate", "H", "dual"):
        packed = pack(X)
    else:
        return None
    return {"packed": encode(packed, key, arrays), **parts}


def _decode_matrix(value: dict[str, Any], arrays: Reader) -> Array:
    packed, base = decode(value["packed"], arrays), None
    arrays.bytes_left -= 8 * abs(packed.shape[0] * packed.shape[1])
    if arrays.bytes_left < 0:
        raise ValueError("its matrices are larger than any fit of its size has")
    if "base" in value:
        root = decode(value["root"], arrays)
        base = decode(value["base"], arrays) * np.outer(root, root)
    return unpack(packed, base)
