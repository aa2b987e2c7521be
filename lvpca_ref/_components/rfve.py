"""The share of its unpenalized variance that a component keeps under penalties: its rFVE."""

from lvpca_solvers import FantopeProblem, Solution

from .._base.arrays import Array
from .task import TUNING_TOL, Choice, Task, TuningCurve

Penalties = tuple[float, float]  # Alpha and lam.

# Enough to see that an optimum is far from rank one, which is where solves are slowest.
ROUGH_TOL = 1e-3


class RfvePath:
    """Solves at one gamma, each just accurate enough to allow or refuse its penalties."""

    def __init__(self, task: Task, gamma: float) -> None:
        self.task, self.gamma, self.base, data = task, gamma, task.problem(gamma), task.data
        self.dense = self.latest = data.solve(self.base.with_penalty(self.base.penalty))
        self.unpenalized = max(_variance(self.dense.vector, data.covariance), data.floor)
        self.scores: dict[Penalties, float] = {}
        self.solutions: dict[Penalties, Solution] = {}

    def problem(self, at: Penalties) -> FantopeProblem:
        return self.base.with_penalty(self.task.data.geometry.penalty(*at))

    def keeps_enough(self, at: Penalties) -> bool:
        """Whether the component keeps the share `rfve` of the unpenalized one's variance."""
        self._solve(at, ROUGH_TOL)
        self._solve(at, TUNING_TOL)
        if abs(self.scores[at] - self.task.rfve) <= 0.01:
            self._solve(at, self.task.data.tol)
        return self.scores[at] >= self.task.rfve - 1e-9

    def is_tight(self, at: Penalties) -> bool:
        """Whether the optimum has rank one, and keeps enough. Rough solves settle clear cases."""
        start = self.latest
        for gap in (ROUGH_TOL, ROUGH_TOL / 10):
            if self._solve(at, gap) < 1 - 20 * gap or self.scores[at] < self.task.rfve - 0.05:
                self.latest = start  # From a start of rank one the fast solver is much faster.
                return False
        return self.keeps_enough(at) and self.latest.rank == 1

    def choice(self, at: Penalties, curves: tuple[TuningCurve, ...], note: str) -> Choice:
        """These penalties, with the search that led to them."""
        point, component = (self.gamma, *at), len(self.task.earlier) + 1
        tried = [(self.gamma, *each, score) for each, score in self.scores.items()]
        curve = TuningCurve._of(component, "penalties", "rfve", tried, point)
        notes = (note,) if note else ()
        return Choice(self.problem(at), *point, (*curves, curve), self.solutions[at], notes)

    def note_if_short(self, lightest: Penalties) -> str:
        if self.scores[lightest] >= self.task.rfve - 1e-9:
            return ""
        return (
            f"Even the lightest penalties offered leave {self.task.data.name} component "
            f"{len(self.task.earlier) + 1} less than rfve = {self.task.rfve:g} of its variance; "
            "they were used. Lower rfve, alpha or lam."
        )

    def _solve(self, at: Penalties, gap: float) -> float:
        """Solve to this gap unless that is done. Returns the largest eigenvalue of H."""
        data, solution = self.task.data, self.solutions.get(at)
        if solution is None or solution.gap > max(gap, data.tol):
            self.task.progress("alpha {:.3g}, lam {:.3g}".format(*at))
            solution = data.solve(self.problem(at), solution or self.latest, gap)
        self.latest = self.solutions[at] = solution
        self.scores[at] = _variance(solution.vector, data.covariance) / self.unpenalized
        return _variance(solution.vector, solution.H)


def _variance(v: Array, K: Array) -> float:
    return float(v @ K @ v)
