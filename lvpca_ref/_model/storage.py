"""The model file: one `.npz` of plain arrays, and a JSON header that says what they make up."""

from __future__ import annotations

import json
import os
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty

from .. import __version__
from .._base.files import atomic_file
from .._base.settings import Grid
from .._components.task import TuningCurve
from .._covariance.correlation import Correlation
from .._mean.effects import FittedMean
from .._mean.terms import FixedTerms
from .._resolution.bins import Resolution
from .._resolution.covariance import LiftedCovariance
from .._scores.known import KnownCurves
from .._scores.posterior import Prior
from .._scores.predictor import Predictor, Projected
from .._scores.targets import Target
from .level import Level
from .upgrade import from_version_1

if TYPE_CHECKING:
    from .estimator import LVPCA

FORMAT, VERSION = "lvpca-ref model", 2
# `save` does not compress, so only a file that something else packed can outgrow itself this far.
MOST_GROWTH = 2**29

# All that a file can ask to have built, with the arguments of each. They are part of the format.
_RECORDS: dict[type, tuple[str, ...]] = {
    Grid: ("values",),
    FantopeProblem: ("matrix", "block_sizes", "deflate", "penalty"),
    SparseGroupPenalty: ("block_sizes", "alpha", "lam", "variate_weights", "point_weights"),
    Level: (
        *("name", "components", "eigenvalues", "fve", "total_variance", "scores", "score_errors"),
        *("score_variances", "covariance", "gamma", "alpha", "lam", "refitted", "problems"),
        *("solutions", "tuning", "units", "observed", "stopped"),
    ),
    Solution: (
        *("H", "vector", "dual", "objective", "upper_bound", "gap", "converged", "rank"),
        *("n_iter", "method"),
    ),
    TuningCurve: (
        *("component", "parameter", "criterion", "gamma", "alpha", "lam", "score", "chosen"),
    ),
    Correlation: ("rho", "dissimilarity", "uncorrelated", "source", "scales"),
    FittedMean: ("terms", "values", "errors"),
    FixedTerms: ("regressors", "labels"),
    Predictor: (*("basis", "noise_sd", "priors", "covariance", "leftover", "targets"),),
    Target: ("directions", "priors", "extra_variance", "offsets"),
    Resolution: ("data_times", "starts", "periodic"),
    LiftedCovariance: ("grid", "binned", "nugget", "own", "directions", "correction"),
    Prior: ("root", "readout"),
    KnownCurves: ("table", "curves"),
    Projected: ("coordinates", "patterns", "kind"),
}
_STATE = (
    *("subject_", "replicate_", "mean_", "replicate_effects_", "rho_", "c_", "correlation_"),
    *("noise_variance_", "subjects_", "replicates_", "variates_", "times_", "weights_"),
    *("observed_", "missing_", "notes_", "roles_", "time_unit_", "value_unit_"),
    *("noise_variances_", "variance_shares_", "_between", "_fixed", "_predictor", "_known"),
    *("_truncation", "resolution_"),
)
# Each takes the attributes of its version to those of the next.
_MIGRATIONS = {1: from_version_1}
_KINDS = {kind.__name__: kind for kind in _RECORDS}

Model = TypeVar("Model", bound="LVPCA")


def save_model(model: LVPCA, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = {}
    state = {name: getattr(model, name) for name in _STATE}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "params": _encode(model.get_params(deep=False), "params", arrays),
        "state": _encode(state, "state", arrays),
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)

    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"Cannot save to {path}: give a file name in a folder that exists.")
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def load_model(cls: type[Model], path: str | os.PathLike[str]) -> Model:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > os.fstat(file.fileno()).st_size + MOST_GROWTH:
                raise _Refused(f"it would grow by more than {MOST_GROWTH >> 20} MiB when unpacked")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                return _build(cls, arrays)
        except _Refused as reason:
            raise ValueError(f"{path} cannot be loaded: {reason}.") from None
        except Exception as error:  # A damaged archive can fail in any of the layers below.
            raise ValueError(
                f"{path} is damaged, or is not a model that LVPCA.save wrote "
                f"({type(error).__name__}: {error}). Restore the file, or fit again."
            ) from error


class _Refused(Exception):
    pass


def _build(cls: type[Model], arrays: Any) -> Model:
    header = json.loads(arrays["header"].tobytes())
    if header["format"] != FORMAT:
        raise ValueError("unknown format")
    if header["version"] > VERSION:
        raise _Refused(
            f"it has the newer format version {header['version']}, and this release reads up to "
            f"{VERSION}. Upgrade lvpca-ref"
        )
    model = cls(**_decode(header["params"], arrays))
    state = _decode(header["state"], arrays)
    for version in range(header["version"], VERSION):
        state = _MIGRATIONS[version](state)
    model.__dict__.update({name: state[name] for name in _STATE})
    return model


def _encode(value: Any, key: str, arrays: dict[str, Any]) -> Any:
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
        return {"labelled": _encode(parts, key, arrays)}
    if hasattr(value, "__array__"):
        if (array := np.asarray(value)).dtype == object:
            return _encode(array.tolist(), key, arrays)
        arrays[key] = array
        return {"array": key}
    if isinstance(value, dict):
        return {"dict": {name: _encode(v, f"{key}.{name}", arrays) for name, v in value.items()}}
    if isinstance(value, list | tuple | range):
        if any(_has_own_penalty(entry) for entry in value):
            value = ()
        entries = [_encode(entry, f"{key}.{i}", arrays) for i, entry in enumerate(value)]
        return {"tuple": entries} if isinstance(value, tuple) else entries
    if type(value) in _RECORDS:
        parts = {name: vars(value)[name] for name in _RECORDS[type(value)]}
        return {"record": type(value).__name__, "fields": _encode(parts, key, arrays)}
    # Code cannot be stored without pickle. Its name is kept, and refitting with that is refused.
    return f"<not saved: {getattr(value, '__name__', type(value).__name__)}>"


def _encode_column(column: pd.Series, key: str, arrays: dict[str, Any]) -> Any:
    """Numbers as they are, and anything else as its distinct labels with a code for each row."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        return {"values": _encode(column.to_numpy(), key, arrays)}
    if categorical := isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, labels = column.factorize()
    plain = [x if isinstance(x, bool | int | float) else str(x) for x in labels.tolist()]
    return {"codes": _encode(codes, key, arrays), "labels": plain, "categorical": categorical}


def _decode_column(column: dict[str, Any], arrays: Any) -> Any:
    if "values" in column:
        return _decode(column["values"], arrays)
    codes = _decode(column["codes"], arrays)
    if column["categorical"]:
        return pd.Categorical.from_codes(codes, column["labels"])
    return np.array([*column["labels"], None], dtype=object)[codes]


def _has_own_penalty(value: Any) -> bool:
    return isinstance(value, FantopeProblem) and type(value.penalty) is not SparseGroupPenalty


def _decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return [_decode(entry, arrays) for entry in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "table" in value:
        return pd.DataFrame({name: _decode_column(c, arrays) for name, c in value["table"].items()})
    if "labelled" in value:
        parts = _decode(value["labelled"], arrays)
        kind = pd.Series if len(parts["axes"]) == 1 else pd.DataFrame
        return kind(parts["values"], *parts["axes"])
    if "tuple" in value:
        return tuple(_decode(value["tuple"], arrays))
    if "dict" in value:
        return {name: _decode(entry, arrays) for name, entry in value["dict"].items()}
    return _KINDS[value["record"]](**_decode(value["fields"], arrays))
