"""The time bins and the baseline."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Indices
from .._base.notices import notify
from ._morlet import first_samples
from ._recordings import Recording

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Window:
    """The bins that were asked for. Bin k begins at ``start + k * step``, or at ``k * step``."""

    start: float | None
    stop: float | None
    step: float
    baseline: tuple[float, float] | None

    def __post_init__(self) -> None:
        if not 0 < self.step < math.inf:
            raise ValueError(f"step must be a positive number of seconds; got {self.step}.")
        if not all(end is None or math.isfinite(end) for end in (self.start, self.stop)):
            raise ValueError(f"start and stop must be finite; got {self.start} and {self.stop}.")
        if self.baseline is not None and not (
            np.shape(self.baseline) == (2,)
            and None not in tuple(self.baseline)
            and -math.inf < self.baseline[0] < self.baseline[1] < math.inf
        ):
            raise ValueError(
                "baseline must be (from, to) in seconds, such as (-0.5, -0.2); got "
                f"{self.baseline}."
            )
        if self.start is not None and self.stop is not None:
            count = (self.stop - self.start) / self.step
            if count < 1 - _TOLERANCE:
                raise ValueError(
                    f"stop ({self.stop:g}) must lie at least one step ({self.step:g}) after "
                    f"start ({self.start:g})."
                )
            if abs(count - round(count)) > 1e-6:
                end = self.start + math.floor(count) * self.step
                notify(f"The last whole bin ends at {end:g} s, before stop = {self.stop:g} s.")

    def edges(self, recording: Recording, margin: float) -> Array:
        """Return the bins' limits in seconds. A default end lies `margin` inside the recording."""
        begins = recording.first_time
        ends = begins + recording.signals.shape[-1] / recording.rate
        origin = self.start or 0.0
        first = (
            0 if self.start is not None else math.ceil((begins + margin) / self.step - _TOLERANCE)
        )
        stop = ends - margin if self.stop is None else self.stop
        last = math.floor((stop - origin) / self.step + _TOLERANCE)
        span = f"{recording.origin} runs from {begins:g} to {ends:g} s"
        if origin + first * self.step < begins - _TOLERANCE or stop > ends + _TOLERANCE:
            raise ValueError(
                f"{span}, which is too short for the window from {origin + first * self.step:g} "
                f"to {stop:g} s. Choose --start and --stop within it, or leave it out."
            )
        if last <= first or ends - begins < 2 * margin:
            raise ValueError(
                f"{span}, which is too short: the longest wavelet lasts {2 * margin:.2f} s, and a "
                "bin must fit too. Use fewer cycles (--cycles f/2 suits short epochs), higher "
                "bands or another window, or leave it out."
            )
        if self.baseline is not None and (
            self.baseline[0] < begins - 1 / recording.rate or self.baseline[1] > ends + _TOLERANCE
        ):
            raise ValueError(
                f"{span}, which does not hold the baseline from {self.baseline[0]:g} to "
                f"{self.baseline[1]:g} s. Choose a --baseline within it."
            )
        return origin + self.step * np.arange(first, last + 1)

    def edges_around_events(self) -> Array:
        """Return the bins' limits in seconds from an event of a continuous recording."""
        start = self.start or 0.0
        if self.stop is None or self.stop - start < self.step - _TOLERANCE:
            raise ValueError(
                "Say how long a trial is: --start and --stop are seconds from the event, as in "
                "--start -0.4 --stop 1."
            )
        count = math.floor((self.stop - start) / self.step + _TOLERANCE)
        return start + self.step * np.arange(count + 1)

    def samples(self, edges: Array, recording: Recording) -> Indices:
        """Return each bin's first sample and the one after its last. The baseline comes last."""
        limits = np.c_[edges[:-1], edges[1:]]
        if self.baseline is not None:
            limits = np.vstack([limits, self.baseline])
        if np.diff(limits).min() * recording.rate < 1 - 1e-6:
            raise ValueError(
                f"{recording.origin} has a sample every {1 / recording.rate:g} s, so some bins "
                f"of {np.diff(limits).min():g} s would be empty. Use a longer step or baseline."
            )
        return first_samples(limits - recording.first_time, recording.rate)
