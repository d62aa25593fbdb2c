"""Whole commands as a user meets them, in yardsticks: the time that Python takes to import our libraries."""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Result, timed

ROOT = Path(__file__).parents[1]
YARDSTICK = "import sympy, scipy.integrate, numba, matplotlib.pyplot"


def _python(folder: str, *arguments: str, repeats: int = 1) -> tuple[float, str]:
    """In a folder that holds the results and the cache."""
    environment = os.environ | {"NETDERIVE_CACHE": str(Path(folder, "cache")), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, *arguments]
    return timed(
        lambda: subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout,
        repeats,
    )


@cache
def _turns(command: str, example: str, *flags: str, again: bool = False) -> tuple[float, list[tuple[float, str]]]:
    """The yardstick, and the command's time and output: with an empty cache, and then perhaps with what that left."""
    line = "-m", "derive", command, str(ROOT / "examples" / f"{example}.toml"), *flags
    with TemporaryDirectory() as folder:
        before = _python(folder, "-c", YARDSTICK, repeats=2)[0]
        turns = [_python(folder, *line), *([_python(folder, *line, repeats=2)] if again else [])]
        return min(before, _python(folder, "-c", YARDSTICK)[0]), turns


def run(example: str, again: bool, target: float) -> Result:
    yardstick, turns = _turns("run", example, again=True)
    first, own = (re.findall(r"(\d+) were proved", turns[at][1]) for at in (0, again))
    agrees = bool(own) and own == first and "report.html" in turns[again][1]
    return Result(turns[again][0], f"{own[0] if own else 0} claims proved", agrees, target=target, yardstick=yardstick)


def sweep() -> Result:
    yardstick, [(seconds, table)] = _turns("sweep", "school_closure", "--vary", "tau=0.02:0.2:18")
    rows = len(table.splitlines()) - 1
    return Result(seconds, f"{rows} rows", rows == 18, target=4, yardstick=yardstick)


def analyse() -> Result:
    yardstick, [(seconds, text)] = _turns("analyse", "real_durations")
    return Result(seconds, "gives R0", "R0" in text, target=2, yardstick=yardstick)


ROWS: dict[str, Callable[[], Result]] = {
    "command: first run, rattana2014_fig7": lambda: run("rattana2014_fig7", False, 4),
    "command: run again, rattana2014_fig7": lambda: run("rattana2014_fig7", True, 2.5),
    "command: first run, school_closure": lambda: run("school_closure", False, 7),
    "command: run again, school_closure": lambda: run("school_closure", True, 4),
    "command: first sweep of 18 values of tau, school_closure": sweep,
    "command: first analyse, real_durations": analyse,
}
