"""Search along one parameter for the nearest value at which a figure meets a goal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from scipy.optimize import brentq

from runtime.errors import InputError, SolverError, Undefined
from runtime.thresholds.vanishing import Barren, Vanishing


@dataclass
class Search:
    """`at` gives what is measured at a value, and raises InputError where the model is not valid."""

    name: str
    aim: str
    goal: float
    at: Callable[[float], Any]
    measure: Callable[[Any], float]
    reach: tuple[float, ...] = (1.5, 3, 10, 100, 1e4, 1e8)  # the factors by which to leave the present value
    precision: float = 1e-12
    may_leap: bool = False  # whether it is enough that the figure leaps past the goal, as at a share of the neighbours

    def excess(self, value: float) -> float:
        return min(self.measure(self.at(value)), 1e12) - self.goal

    def sign_of(self, value: float) -> float:
        """The excess, as accurately as it takes to bracket a root."""
        return self.excess(value)

    def root(self, low: tuple[float, float], high: tuple[float, float]) -> float | None:
        """Between two values, each with its excess. None if the figure only jumps past the goal."""
        (first, gap), (second, other) = low, high
        root = brentq(self.excess, first, second, xtol=1e-14 * abs(second - first), rtol=self.precision, disp=False)
        return root if self.may_leap or abs(self.excess(root)) < 1e-4 * min(max(abs(gap), abs(other)), 1e3) else None

    def nearest(self, here: float) -> float:
        start = self.sign_of(here)
        if start == 0:
            return here
        last, failures, changes = dict.fromkeys((-1, 1), (here, start)), [], False
        for factor in self.reach:
            for side, (known, gap) in list(last.items()):
                wanted = (here or 1e-4) * factor**side
                value = self._furthest(known, wanted)
                try:
                    new_gap = self.sign_of(value)
                    # Far away, a gap within rounding of zero is an asymptote and no root.
                    crossed = gap * new_gap <= 0 and (factor < 100 or abs(new_gap) > 1e-10 * abs(gap))
                    if crossed and (root := self.root((known, gap), (value, new_gap))) is not None:
                        return root
                except (Undefined, SolverError) as error:
                    failures.append(f"the search for {self.aim} stopped near {self.name} = {value:.3g}: {error}")
                    del last[side]
                    continue
                changes |= abs(new_gap - start) > 1e-12 * abs(start)
                if gap * new_gap > 0:
                    last[side] = value, new_gap
                if value != wanted:
                    del last[side]
        if failures:
            raise Undefined(failures[0])
        if not changes:
            raise Undefined(f"no value of {self.name} gives {self.aim}: the figure does not depend on it")
        within = f" within a factor of {self.reach[-1]:g}" if self.reach[-1] < 1e8 else ""
        raise Undefined(f"no value of {self.name}{within} gives {self.aim}")

    def _furthest(self, known: float, wanted: float) -> float:
        """Go from a valid value towards another, as far as the model stays valid: a chance cannot pass 1."""
        trial = wanted  # SciPy's `bisect` may end on either side of the edge, and only one side has a figure
        for _ in range(45):
            try:
                self.at(trial)
                known = trial
            except Undefined:
                return trial  # valid, and the search will say why it has no figure
            except InputError:
                wanted = trial
            if known == wanted:
                break
            trial = (known + wanted) / 2
        return known


def _rate(outbreak: Vanishing, precision: float = 1e-8) -> float:
    try:
        return outbreak.growth(precision)
    except Barren:
        return -1e12


class VanishingSearch(Search):
    """For a growth rate that takes an integration: bracket it roughly, and then follow the outbreak's shape."""

    def __init__(
        self, name: str, aim: str, goal: float, at: Callable[[float], Vanishing], may_leap: bool = False
    ) -> None:
        super().__init__(name, aim, goal, lru_cache(maxsize=4)(at), _rate, (1.5, 3, 10, 100), 1e-7, may_leap)

    def sign_of(self, value: float) -> float:
        return _rate(self.at(value), 1e-3) - self.goal

    def root(self, low: tuple[float, float], high: tuple[float, float]) -> float | None:
        above = max(low, high, key=lambda end: end[1])[0]
        value = self.at(above).value_for(self.goal, above, self.at) if self.goal >= 0 else None
        ends = sorted((low[0], high[0]))
        margin = 0.02 * (ends[1] - ends[0])  # for a bracket that is rough
        if value is not None and ends[0] - margin <= value <= ends[1] + margin:
            return value
        for wider in ((ends[0], ends[1]), (ends[0] - margin, ends[1] + margin)):
            first, second = ((end, self.excess(end)) for end in wider)
            if first[1] * second[1] <= 0:
                return super().root(first, second)
        return None
