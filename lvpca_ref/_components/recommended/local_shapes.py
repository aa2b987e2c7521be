"""The default recipe's rule for `select="rfve"`: a local shape with most of the variance.

The penalties grow together for as long as the component keeps the share `rfve` of its variance and
the relaxation is tight. That decides which stretches the component has. Large penalties also narrow
each stretch, which distorts a source that is local already. So once most points are zero, the
penalties are lowered again for as long as no other stretch returns.
"""

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..._data.grid import block_slices
from ..rfve import Penalties, RfvePath
from ..task import Choice, Task, TuningCurve
from .constants import (
    ALPHA_RATIO,
    DISTORTING_SHARE,
    ENOUGH_ZEROS,
    FAINT_MASS,
    FAINT_POINTS,
    FEW_ZEROS,
    FIRST_SIZE,
    HARMLESS_SHARE,
    LARGEST_SIZE,
    LIGHTENING,
    MOST_REFUSED,
    REFINEMENTS,
    SIZE_STEP,
    SMALLEST_SIZE,
)
from .supports import stretches


def choose_local_shape(task: Task, gamma: float, curves: tuple[TuningCurve, ...]) -> Choice:
    """Search alpha and lam, or the one of them that the user has not fixed."""
    search = _Search(task, gamma)
    path, size = search.path, search.largest_size()
    at = search.penalties(size)
    if size == -np.inf:
        path.keeps_enough(at)
    elif search.has_enough_zeros(at):
        at = search.lightened(size)
    return path.choice(at, curves, path.note_if_short(at) or search.note_on_few_zeros(at))


class _Search:
    """A size is log2 of the penalties' value at the dense component, over its variance."""

    def __init__(self, task: Task, gamma: float) -> None:
        self.task, self.geometry, self.path = task, task.data.geometry, RfvePath(task, gamma)
        self.fixed = np.array([grid.values[0] if grid else 0.0 for grid in (task.alpha, task.lam)])
        v, geometry = self.path.dense.vector, self.geometry
        norms = [np.linalg.norm(v[block]) for block in block_slices(geometry.block_sizes)]
        costs = np.array([geometry.variate_costs @ norms, geometry.point_costs @ abs(v)]) ** 2
        # With one variate alpha sets nothing to zero.
        free = np.array([task.alpha is None and len(norms) > 1, task.lam is None])
        direction = np.array([ALPHA_RATIO, 1.0]) * (free & (costs > 1e-12))
        self.direction = direction * self.path.unpenalized / (direction @ costs or 1.0)

    def penalties(self, size: float) -> Penalties:
        alpha, lam = (self.fixed + 2**size * self.direction).tolist()
        return alpha, lam

    def largest_size(self) -> float:
        """The largest size that is allowed, or -inf. Some below it may not be tight."""
        best, refused = -np.inf, 0
        for size in np.arange(FIRST_SIZE, LARGEST_SIZE, SIZE_STEP):
            if self.path.is_tight(at := self.penalties(size)):
                best, refused = size, 0
                if self.has_enough_zeros(at) and self._pieces(at).max() == 1:
                    return best  # There is no other stretch to lose.
            elif self._loses_too_much(at) or (refused := refused + 1) == MOST_REFUSED:
                break
        if best == -np.inf:
            lighter = np.arange(FIRST_SIZE - SIZE_STEP, SMALLEST_SIZE, -2 * SIZE_STEP)
            best = next(filter(self._is_allowed, lighter), best)
        # Where the relaxation stops being tight the solves are slowest, so that edge stays rough.
        refused_next = self.penalties(best + SIZE_STEP)
        if refused_next in self.path.scores and self._loses_too_much(refused_next):
            for step in REFINEMENTS:
                best += step * self._is_allowed(best + step)
        return best

    def _is_allowed(self, size: float) -> bool:
        return self.path.is_tight(self.penalties(size))

    def has_enough_zeros(self, at: Penalties) -> bool:
        """A user who lowers `rfve` from its default of 0.7 wants more of them."""
        return self._zeros(at) >= max(ENOUGH_ZEROS, 1 - ENOUGH_ZEROS * self.task.rfve / 0.7) - 1e-9

    def lightened(self, size: float) -> Penalties:
        """Lower both penalties. Then let alpha, which narrows no stretch, take over from lam."""
        core = self.path.solutions[self.penalties(size)].vector
        for step in LIGHTENING:
            size -= step * self._can_lighten_to(self.penalties(size - step), core)
        at = self.penalties(size)
        for step in LIGHTENING[:-1] if self.direction.all() else ():
            traded = (at[0] + (1 - 2**-step) * at[1], 2**-step * at[1])
            at = traded if self._can_lighten_to(traded, core) else at
        return at

    def _can_lighten_to(self, at: Penalties, core: Array) -> bool:
        """Whether that is of use, and leaves enough zeros and at most faint new stretches."""
        share = at[1] * (self.geometry.point_costs @ abs(core)) ** 2 / self.path.unpenalized
        if self.direction[1] and share < HARMLESS_SHARE:
            return False
        if not (self.path.is_tight(at) and self.has_enough_zeros(at)):
            return False
        pieces = self._pieces(at)
        new = ~np.isin(pieces, [0, *pieces[core != 0]])
        mass = np.sum(self.path.solutions[at].vector[new] ** 2)
        faint = mass <= FAINT_MASS and new.mean() <= FAINT_POINTS
        return bool(not new.any() or (faint and share >= DISTORTING_SHARE))

    def note_on_few_zeros(self, at: Penalties) -> str:
        if (zeros := self._zeros(at)) >= FEW_ZEROS or not self.direction.any():
            return ""
        which = f"Under select='rfve', {self.task.data.name} component {len(self.task.earlier) + 1}"
        larger = [each for each in self.path.scores if sum(each) > sum(at)]
        if not larger:
            why = "the largest penalties hardly change it. A smaller gamma would let them"
        elif self._loses_too_much(min(larger, key=sum)):
            why = "larger penalties leave it too little variance. A lower rfve would allow them"
        else:
            why = (
                "larger penalties give a mixture of several shapes. The relaxation is then not "
                "tight, so that no certificate would cover the zeros"
            )
        return f"{which} has {f'only {zeros:.0%}' if zeros >= 0.005 else 'almost no'} zeros: {why}."

    def _loses_too_much(self, at: Penalties) -> bool:
        H, K = self.path.solutions[at].H, self.task.data.covariance
        return bool(np.vdot(H, K) < self.task.rfve * self.path.unpenalized)

    def _support(self, at: Penalties) -> Mask:
        return self.path.solutions[at].vector != 0

    def _zeros(self, at: Penalties) -> float:
        return float(np.average(~self._support(at), weights=self.geometry.weights))

    def _pieces(self, at: Penalties) -> Indices:
        """For each point the number of its stretch, counted from 1, or 0 off the support."""
        support, pieces = self._support(at), np.zeros(self.geometry.n, dtype=np.intp)
        for block in block_slices(self.geometry.block_sizes):
            for start, stop in stretches(support[block], self.geometry.periodic):
                pieces[block].put(np.arange(start, stop), pieces.max() + 1, mode="wrap")
        return pieces
