"""The data: values with their labels and time grids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Mask
from .._base.checks import check_count, real_array
from .grid import block_slices, check_grid, quadrature_weights

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Curves:
    """Curves of M variates, for J replicates of each of N subjects. NaN means missing.

    Parameters
    ----------
    values : array of shape (N, J, M, P), or (N, J, n) with the variates end to end
    subjects, replicates, variates : sequences of distinct labels, optional
        By default "1", "2", and so on.
    times : one increasing grid for each variate, or one for all, optional
        By default P even steps from 0 to 1. Required with values of shape (N, J, n).

    Attributes
    ----------
    values : read-only ndarray of shape (N, J, n)
    subjects, replicates, variates : tuples of N, J and M strings
    times : tuple of M arrays, whose lengths add up to n
    """

    values: Array
    subjects: tuple[str, ...]
    replicates: tuple[str, ...]
    variates: tuple[str, ...]
    times: tuple[Array, ...]

    def __init__(
        self,
        values: ArrayLike,
        subjects: Iterable[Any] | None = None,
        replicates: Iterable[Any] | None = None,
        variates: Iterable[Any] | None = None,
        times: Any = None,
    ) -> None:
        array = real_array(values, "The data", allow_nan=True)
        grids = _grids_for(array.shape, times)
        array = array.reshape(*array.shape[:2], -1)
        array.flags.writeable = False
        object.__setattr__(self, "values", array)
        object.__setattr__(self, "subjects", _labels(subjects, array.shape[0], "subjects"))
        object.__setattr__(self, "replicates", _labels(replicates, array.shape[1], "replicates"))
        object.__setattr__(self, "variates", _labels(variates, len(grids), "variates"))
        object.__setattr__(self, "times", grids)

    @property
    def block_sizes(self) -> tuple[int, ...]:
        """The number of points of each variate."""
        return tuple(grid.size for grid in self.times)

    @property
    def observed(self) -> Mask:
        """Shape (N, J): whether a subject has any value for a replicate."""
        return np.asarray(~np.isnan(self.values).all(axis=2))

    def __repr__(self) -> str:
        return (
            f"Curves({len(self.subjects)} subjects, {len(self.replicates)} replicates, "
            f"points per variate {dict(zip(self.variates, self.block_sizes, strict=True))}, "
            f"{np.isnan(self.values).mean():.1%} missing)"
        )

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        subject: str = "subject",
        replicate: str | None = "replicate",
        variate: str | None = "variate",
        time: str = "time",
        value: str = "value",
        *,
        n_points: int | None = None,
        align: str = "smooth",
    ) -> Curves:
        """Build curves from a long table with one row for each measurement.

        Labels are put in natural order ("S2" before "S10"), so the order of rows never matters.

        Parameters
        ----------
        frame : DataFrame
        subject, replicate, variate, time, value : str
            Column names. `replicate` and `variate` may be None when there is only one.
        n_points : int, optional
            Move the curves onto this many even steps for each variate. By default the grid of
            a variate is all the times at which it occurs.
        align : {"smooth", "nearest"}
            How they are moved. "smooth" fits a penalized spline to each curve. "nearest" puts
            each value on the closest grid point and leaves the other points missing, which is
            the input for ``LVPCA(sampling="sparse")``.
        """
        from .long_table import curves_from_frame

        return curves_from_frame(frame, subject, replicate, variate, time, value, n_points, align)

    def to_frame(self) -> pd.DataFrame:
        """Return the long table ``subject, replicate, variate, time, value``.

        Every point has a row, with NaN for a missing value.
        """
        import pandas as pd

        i, j, point = np.indices(self.values.shape).reshape(3, -1)
        return pd.DataFrame(
            {
                "subject": np.array(self.subjects, dtype=object)[i],
                "replicate": np.array(self.replicates, dtype=object)[j],
                "variate": np.array(self.variates, dtype=object).repeat(self.block_sizes)[point],
                "time": np.concatenate(self.times)[point],
                "value": self.values.ravel(),
            }
        )

    def to_array(self) -> Array:
        """Return a copy of the values with shape (N, J, M, P), if all variates have P points."""
        if len(set(self.block_sizes)) > 1:
            raise ValueError(
                f"The variates have {self.block_sizes} points, so they do not form one "
                "(N, J, M, P) array. Use .values, which has them end to end."
            )
        return self.values.reshape(*self.values.shape[:2], len(self.variates), -1).copy()

    def with_values(self, values: ArrayLike) -> Curves:
        """Return other values of shape (N, J, n) under the same labels and times."""
        return Curves(values, self.subjects, self.replicates, self.variates, self.times)

    def standardize(self) -> Curves:
        """Divide each variate by one number, so that its variance, averaged over time, is 1."""
        values = self.values.copy()
        weights = quadrature_weights(self.times)
        for name, block in zip(self.variates, block_slices(self.block_sizes), strict=True):
            rows = np.ma.masked_invalid(values[..., block].reshape(-1, block.stop - block.start))
            variance = np.ma.average(rows.var(axis=0, ddof=1), weights=weights[block])
            if not variance > (1e-14 * np.abs(rows).max()) ** 2:
                raise ValueError(
                    f"Variate {name!r} does not vary between curves, so it cannot be "
                    "standardized. Leave it out."
                )
            values[..., block] /= np.sqrt(variance)
        return self.with_values(values)

    def bin(self, n_points: int) -> Curves:
        """Average runs of neighbouring points, so that no variate has more than `n_points`.

        A bin's time is the mean of its times. A bin is missing only if all its points are.
        """
        from .resampling import bin_variate

        n_points = check_count(n_points, "n_points")
        blocks = block_slices(self.block_sizes)
        binned = [
            bin_variate(self.values[..., block], grid, n_points)
            for block, grid in zip(blocks, self.times, strict=True)
        ]
        values = np.concatenate([values for values, _ in binned], axis=2)
        grids = [grid for _, grid in binned]
        return Curves(values, self.subjects, self.replicates, self.variates, grids)


def as_curves(Y: ArrayLike | Curves) -> Curves:
    """Check and wrap an array of shape (N, J, M, P), or pass a `Curves` on."""
    if isinstance(Y, Curves):
        return Y
    if hasattr(Y, "columns"):
        raise ValueError(
            "The data are a table. Name its columns with Curves.from_frame(frame, subject=..., "
            "replicate=..., variate=..., time=..., value=...)."
        )
    return Curves(Y)


def name_point(curves: Curves, point: int | np.integer) -> str:
    """Say which of the n points is meant, for a message."""
    variate = int(np.searchsorted(np.cumsum(curves.block_sizes), point, side="right"))
    return f"variate {curves.variates[variate]!r} at time {np.concatenate(curves.times)[point]:g}"


def _grids_for(shape: tuple[int, ...], times: Any) -> tuple[Array, ...]:
    if not (len(shape) == 4 or (len(shape) == 3 and times is not None)):
        raise ValueError(
            "The data must have shape (subjects, replicates, variates, points), got shape "
            f"{shape}. Keep an axis of length 1 for a single replicate or variate. For variates "
            "of unequal length, use Curves(values, times=[one grid for each variate])."
        )
    if 0 in shape:
        raise ValueError(f"The data are empty: their shape is {shape}.")
    if times is None:
        times = np.linspace(0, 1, shape[-1])
    times = list(times) if np.iterable(times) else []
    if not times:
        raise ValueError("times must be a grid, or one grid for each variate.")
    if np.ndim(times[0]) == 0:
        times = [times] * (shape[2] if len(shape) == 4 else 1)
    grids = tuple(check_grid(grid) for grid in times)
    sizes = [grid.size for grid in grids]
    if sizes != [shape[3]] * shape[2] if len(shape) == 4 else sum(sizes) != shape[2]:
        raise ValueError(f"times has grids of {sizes} points, but the data have shape {shape}.")
    return grids


def _labels(labels: Iterable[Any] | None, count: int, name: str) -> tuple[str, ...]:
    if labels is None:
        labels = range(1, count + 1)
    if isinstance(labels, str) or not np.iterable(labels):
        raise ValueError(f"{name} must be a list of labels, got {labels!r}.")
    texts = tuple(str(label) for label in labels)
    if len(texts) != count:
        raise ValueError(f"The data have {count} {name}, but {len(texts)} labels were given.")
    label, times_used = Counter(texts).most_common(1)[0]
    if times_used > 1:
        raise ValueError(f"The labels of the {name} must differ, but {label!r} is repeated.")
    return texts
