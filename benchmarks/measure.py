"""One row of the table, and how its times are taken."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any


@dataclass(frozen=True)
class Result:
    """Times in seconds. `target` is a ratio to the peer's time; without a peer, a limit in seconds or yardsticks."""

    ours: float
    check: str
    agrees: bool
    peer: str = ""
    theirs: float | None = None
    target: float | None = None
    yardstick: float | None = None

    def cells(self) -> list[str]:
        if self.yardstick:
            length = self.ours / self.yardstick
            theirs, ratio, target = _duration(self.yardstick), f"{length:.1f} yardsticks", f"{self.target:g} at most"
            short = bool(self.target and length > self.target)
        elif self.theirs is None:
            theirs, ratio, target = "", "", f"{self.target:g} s" if self.target else ""
            short = bool(self.target and self.ours > self.target)
        else:
            theirs, target = _duration(self.theirs), f"{self.target:g}x" if self.target else ""
            speed = self.theirs / self.ours
            ratio, short = f"{speed:.{0 if speed > 10 else 1}f}x", speed < (self.target or 0)
        check = self.check + ("" if self.agrees else " **(fails)**")
        return [self.peer, _duration(self.ours), theirs, ratio, target + " **(missed)**" * short, check]


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest time of some runs, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        began = perf_counter()
        result = work()
        best = min(best, perf_counter() - began)
    return best, result


def race(ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int) -> tuple[tuple[float, Any], ...]:
    """Both sides timed in turns, so that a machine whose speed drifts treats them alike.

    Ours is repeated within a turn for about as long as theirs takes, and each turn counts by its mean.
    """
    repeats = max(1, min(10, round(timed(theirs, 1)[0] / timed(ours, 2)[0])))

    def turn() -> Any:
        for _ in range(repeats - 1):
            ours()
        return ours()

    turns = [(timed(turn, 1), timed(theirs, 1)) for _ in range(rounds)]
    (seconds, mine), other = (min(side, key=lambda each: each[0]) for side in zip(*turns, strict=True))
    return (seconds / repeats, mine), other
