"""The data: values with their labels and time grids."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Mask
from .._base.checks import check_count, read_only_view, real_array
from .._base.labels import coded_labels, label_text
from .binning import Binning
from .curve_checks import checked_labels, checked_table, grids_for
from .grid import block_slices
from .variates import Variate, binned, find_binnings, standard_deviations

if TYPE_CHECKING:
    import pandas as pd

    from .long_table import TableCurves


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Curves:
    """Curves of M variates, for J replicates of each of N subjects. NaN means missing.

    For any other design, `from_rows` and `from_frame(factors=...)` give curves that are a plain
    list of C rows with a table of factors. `rows` and `design` show either kind in that form.

    Parameters
    ----------
    values : array of shape (N, J, M, P), or (N, J, n) with the variates end to end
        The value of each subject, replicate and variate at each point.
    subjects, replicates, variates : sequences of distinct labels, optional
        By default "1", "2", and so on.
    times : one increasing grid for each variate, or one for all, optional
        By default P even steps from 0 to 1. Required with values of shape (N, J, n).
    time_unit, value_unit : str, optional
        For the axes of plots, such as "s" and "µV".

    Attributes
    ----------
    values : read-only ndarray of shape (N, J, n), or (C, n) for rows with factors
        The data, with the variates end to end.
    subjects, replicates, variates : tuples of N, J and M strings
        Rows with factors have no subjects or replicates if no column has that role.
    times : tuple of M arrays, whose lengths add up to n
        The grid of each variate.

    Examples
    --------
    >>> curves = Curves(np.zeros((10, 3, 2, 50)), variates=["theta", "alpha"])
    >>> curves.values.shape, curves.rows.shape, curves.block_sizes
    ((10, 3, 100), (30, 100), (50, 50))
    """

    values: Array
    subjects: tuple[str, ...]
    replicates: tuple[str, ...]
    variates: tuple[str, ...]
    times: tuple[Array, ...]
    time_unit: str | None = None
    value_unit: str | None = None
    # The table of factors, if there is one, and the columns that have a role if they are renamed.
    _table: pd.DataFrame | None = None
    _roles: Mapping[str, str] | None = None
    # Whether the labels of the replicates came from a column of numbers.
    _numeric_replicates: bool = False
    # What each variate was divided by, and its unit before. The fixed effects are reported in that.
    _divisors: Mapping[str, float] | None = None
    _undivided_unit: str | None = None

    def __init__(
        self,
        values: ArrayLike,
        subjects: Iterable[Any] | None = None,
        replicates: Iterable[Any] | None = None,
        variates: Iterable[Any] | None = None,
        times: Any = None,
        *,
        time_unit: str | None = None,
        value_unit: str | None = None,
    ) -> None:
        array = real_array(values, "The data", allow_nan=True, share=True)
        grids = grids_for(array.shape, times)
        array = array.reshape(*array.shape[:2], -1)
        array.flags.writeable = False
        object.__setattr__(self, "values", array)
        object.__setattr__(self, "subjects", checked_labels(subjects, array.shape[0], "subjects"))
        object.__setattr__(
            self, "replicates", checked_labels(replicates, array.shape[1], "replicates")
        )
        object.__setattr__(self, "variates", checked_labels(variates, len(grids), "variates"))
        object.__setattr__(self, "times", grids)
        object.__setattr__(self, "time_unit", time_unit)
        object.__setattr__(self, "value_unit", value_unit)

    @property
    def rows(self) -> Array:
        """Shape (C, n): one row for each curve. An array has its subjects one after another."""
        return self.values.reshape(-1, self.values.shape[-1])

    @property
    def design(self) -> pd.DataFrame:
        """A copy of the factors, with one row for each of `rows`."""
        import pandas as pd

        if self._table is not None:
            return self._table.copy()
        subjects, replicates = (np.array(x, dtype=object) for x in (self.subjects, self.replicates))
        columns = subjects.repeat(len(replicates)), np.tile(replicates, len(subjects))
        return pd.DataFrame(dict(zip(self.roles.values(), columns, strict=True)))

    @property
    def roles(self) -> dict[str, str]:
        """The columns of `design` that hold the "subject" and the "replicate", where known."""
        usual = {"subject": "subject", "replicate": "replicate"}
        return usual if self._roles is None else dict(self._roles)

    @property
    def block_sizes(self) -> tuple[int, ...]:
        """The number of points of each variate."""
        return tuple(grid.size for grid in self.times)

    @property
    def observed(self) -> Mask:
        """Shape (N, J), or (C,) for rows with factors: whether a curve has any value."""
        return np.asarray(~np.isnan(self.values).all(axis=-1))

    def __repr__(self) -> str:
        size = f"{len(self.subjects)} subjects, {len(self.replicates)} replicates"
        if self.values.ndim == 2:
            size = f"{len(self.values)} curves by {list(self.design.columns)}"
        return (
            f"Curves({size}, "
            f"points per variate {dict(zip(self.variates, self.block_sizes, strict=True))}, "
            f"{np.isnan(self.values).mean():.1%} missing)"
        )

    @classmethod
    def from_rows(
        cls,
        values: ArrayLike,
        design: pd.DataFrame,
        variates: Iterable[Any] | None = None,
        times: Any = None,
        *,
        subject: str | None = None,
        replicate: str | None = None,
        time_unit: str | None = None,
        value_unit: str | None = None,
    ) -> Curves:
        """Build curves of any design from their values and a table of factors.

        Parameters
        ----------
        values : array of shape (C, M, P), or (C, n) with `times`
            One curve in each row. NaN means missing.
        design : DataFrame with C rows
            The columns that `levels` and `mean` may name, in the order of the curves.
        variates, times, time_unit, value_unit
            As in `Curves`.
        subject, replicate : str, optional
            The columns that have these roles; by default those so named, if there are any.
            `rho` holds between the labels of the replicate column.

        Examples
        --------
        >>> import pandas as pd
        >>> design = pd.DataFrame({"speaker": ["a", "a", "b"], "word": ["x", "y", "x"]})
        >>> Curves.from_rows(np.zeros((3, 2, 10)), design).values.shape
        (3, 20)
        """
        array = (
            np.asanyarray(values)
            if hasattr(values, "shape")
            else real_array(values, "The data", allow_nan=True)
        )
        if array.ndim != 3 and (array.ndim != 2 or times is None):
            raise ValueError(
                "values must have shape (curves, variates, points), or (curves, n) together with "
                f"times=; got shape {array.shape}."
            )
        table = checked_table(design, len(array))
        roles = {}
        for role, column in (("subject", subject), ("replicate", replicate)):
            if column is not None and column not in table:
                raise ValueError(f"The {role} column {column!r} is not among {list(table)}.")
            if column is not None or (role in table and role not in (subject, replicate)):
                roles[role] = column or role
        units = {"time_unit": time_unit, "value_unit": value_unit}
        flat = cls(array[None], None, None, variates, times, **units)
        return flat._replace(_roles=roles)._with_rows(flat.values[0], table)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        subject: str | None = "subject",
        replicate: str | None = "replicate",
        variate: str | None = "variate",
        time: str = "time",
        value: str = "value",
        *,
        n_points: int | None = None,
        align: str = "smooth",
        factors: Sequence[str] | None = None,
        average: bool = False,
    ) -> Curves:
        """Build curves from a long table with one row for each measurement.

        Labels are put in natural order ("S2" before "S10"), so the order of rows never matters.
        Variates keep the order of a categorical column.

        Parameters
        ----------
        frame : DataFrame
            One row for each measurement.
        subject, replicate, variate, time, value : str
            Column names. `replicate` and `variate` may be None when there is only one.
        n_points : int, optional
            Move the curves onto this many even steps for each variate. By default the grid of
            a variate is all the times at which it occurs.
        align : {"smooth", "nearest", "average"}
            How they are moved. "smooth" fits a penalized spline to each curve. "nearest" puts
            each value on the closest grid point and leaves the other points missing, which is
            the input for ``LVPCA(sampling="sparse")``. "average" takes means in equal bins.
        factors : list of str, optional
            Further columns to keep for `levels` and `mean`, each with one value for each curve.
            A curve is then a combination of subject, factors and replicate that occurs.
        average : bool
            Average rows that have the same labels and time, which are otherwise refused.

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"id": [1, 1, 2], "time": [0, 5, 5], "value": [3.0, 4.0, 6.0]})
        >>> Curves.from_frame(frame, subject="id", replicate=None, variate=None).rows.tolist()
        [[3.0, 4.0], [nan, 6.0]]
        """
        from .long_table import curves_from_frame

        columns = subject, replicate, variate, time, value
        found = curves_from_frame(frame, *columns, n_points, align, factors, average)
        return cls._from_table(found, subject, replicate)

    @classmethod
    def _from_table(cls, found: TableCurves, subject: str | None, replicate: str | None) -> Curves:
        values, subjects, replicates, variates, times, design, numeric = found
        if design is not None:
            return cls.from_rows(
                values, design, variates, times, subject=subject, replicate=replicate
            )
        values = values.reshape(len(subjects), len(replicates), -1)
        roles = {"subject": subject, "replicate": replicate or "replicate"}
        curves = cls(values, subjects, replicates, variates, times)
        return curves._replace(_roles=roles, _numeric_replicates=numeric)

    def to_frame(self) -> pd.DataFrame:
        """Return the long table ``subject, replicate, variate, time, value``.

        Every point has a row, with NaN for a missing value. Rows with factors have the columns
        of `design` in place of the first two.
        """
        import pandas as pd

        if self.values.ndim == 2:
            points = Curves(self.values[:1, None], None, None, self.variates, self.times).to_frame()
            if clash := {"variate", "time", "value"}.intersection(self.design):
                raise ValueError(f"Rename the factor {clash.pop()!r}: the table needs that name.")
            table = self.design.merge(points[["variate", "time"]], how="cross")
            return table.assign(value=self.values.ravel())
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
        """Return a copy of the values as (N, J, M, P) or (C, M, P), if the grids are equal."""
        if len(set(self.block_sizes)) > 1:
            raise ValueError(
                f"The variates have {self.block_sizes} points, so they do not form one "
                "(N, J, M, P) array. Use .values, which has them end to end."
            )
        return self.values.reshape(*self.values.shape[:-1], len(self.variates), -1).copy()

    def with_values(self, values: ArrayLike) -> Curves:
        """Return other values under the same labels, factors and times.

        Parameters
        ----------
        values : array
            Of the shape of `.values` or of `to_array()`.
        """
        return self._on_grids(values, self.times)

    def without(self, **labels: Any) -> Curves:
        """Leave out the curves that have all these labels.

        Parameters
        ----------
        **labels
            A label for each of some columns of `design`, such as ``subject="S07"``. An array loses
            a whole subject or replicate; a single curve of it becomes missing.
        """
        table, matches = self.design, np.ones(len(self.rows), dtype=bool)
        for name, label in labels.items():
            if (column := name if name in table else self.roles.get(name)) is None:
                raise ValueError(f"There is no column {name!r}. The columns are {list(table)}.")
            matches &= (table[column].map(label_text) == label_text(label)).to_numpy()
        if matches.all() or not matches.any():
            which = "Every" if matches.any() else "No"
            raise ValueError(f"{which} curve has the labels {labels}. Name those to leave out.")
        if self.values.ndim == 2:
            return self._with_rows(self.values[~matches], table[~matches].reset_index(drop=True))
        dropped = matches.reshape(self.values.shape[:2])
        i, j = np.flatnonzero(~dropped.all(axis=1)), np.flatnonzero(~dropped.all(axis=0))
        values = self.values[np.ix_(i, j)]
        values[dropped[np.ix_(i, j)]] = np.nan
        return self._replace(
            values=values,
            subjects=tuple(self.subjects[k] for k in i),
            replicates=tuple(self.replicates[k] for k in j),
        )

    def standardize(self) -> Curves:
        """Divide each variate by one number, so that its variance, averaged over time, is 1.

        A model of the result still reports its `effects_` in the units from before.
        """
        return self._divided(standard_deviations(self._by_variate()))

    def bin(self, n_points: int) -> Curves:
        """Average runs of neighbouring points.

        A bin's time is the mean of its times. Curves with their own times get bins of equal
        width instead. A bin is missing only if all its points are.

        Parameters
        ----------
        n_points : int
            The number of bins of each variate. A variate with no more points is left as it is.
        """
        return self._binned(find_binnings(self._by_variate(), check_count(n_points, "n_points")))

    def _binned(self, binnings: dict[str, Binning]) -> Curves:
        return self._with_blocks(*binned(self._by_variate(), binnings)) if binnings else self

    def _divided(self, divisors: dict[str, float]) -> Curves:
        """Divide each variate by its divisor, after which the values have no unit."""
        if not divisors:
            return self
        earlier, unit = self._divisors or {}, self.value_unit or self._undivided_unit
        total = {name: earlier.get(name, 1.0) * divisors.get(name, 1.0) for name in self.variates}
        divisor = np.repeat([divisors.get(name, 1.0) for name in self.variates], self.block_sizes)
        return self._replace(
            values=self.values / divisor, value_unit=None, _divisors=total, _undivided_unit=unit
        )

    def _by_variate(self) -> list[Variate]:
        rows = [self.rows[:, block] for block in block_slices(self.block_sizes)]
        return list(zip(self.variates, self.times, rows, strict=True))

    def _with_blocks(self, blocks: list[Array], grids: list[Array]) -> Curves:
        values = np.concatenate(blocks, axis=1)
        values.flags.writeable = False  # So that it need not be copied.
        return self._on_grids(values.reshape(*self.values.shape[:-1], -1), grids)

    def _replace(self, **fields: Any) -> Curves:
        """A copy with other fields, which are not checked."""
        result = copy(self)
        vars(result).update(fields)
        result.values.flags.writeable = False
        return result

    def _on_grids(self, values: ArrayLike, times: Any) -> Curves:
        if self.values.ndim == 3:
            checked = Curves(values, self.subjects, self.replicates, self.variates, times)
        else:
            checked = Curves.from_rows(values, self.design, self.variates, times)
        return self._replace(values=checked.values, times=checked.times)

    def _take(self, keep: Mask, table: pd.DataFrame) -> Curves:
        """Some entries of the first axis, whose curves have the factors in `table`."""
        if self.values.ndim == 2:
            return self._with_rows(self.values[keep], table)
        subjects = tuple(np.array(self.subjects, dtype=object)[keep])
        return self._replace(values=self.values[keep], subjects=subjects, _table=table)

    def _with_rows(self, rows: Array, table: pd.DataFrame) -> Curves:
        labels = {role: tuple(coded_labels(table[name])[1]) for role, name in self.roles.items()}
        subjects, replicates = labels.get("subject", ()), labels.get("replicate", ())
        return self._replace(values=rows, _table=table, subjects=subjects, replicates=replicates)


def as_curves(Y: ArrayLike | Curves, share: bool = False) -> Curves:
    """Check and wrap an array of shape (N, J, M, P), or pass a `Curves` on.

    With `share` the array is not copied, so the result must not outlive the call that made it.
    """
    if isinstance(Y, Curves):
        return Y
    if hasattr(Y, "columns"):
        raise ValueError(
            "The data are a table. Name its columns with Curves.from_frame(frame, subject=..., "
            "replicate=..., variate=..., time=..., value=...)."
        )
    return Curves(read_only_view(Y) if share else Y)


def name_point(curves: Curves, point: int | np.integer) -> str:
    """The variate and time of one of the n points, for a message."""
    variate = int(np.searchsorted(np.cumsum(curves.block_sizes), point, side="right"))
    return f"variate {curves.variates[variate]!r} at time {np.concatenate(curves.times)[point]:g}"
