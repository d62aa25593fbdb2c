"""The choice between NumPy and compiled loops, and the compiling itself. numba is imported only for the latter."""

import dis
import hashlib
import sys
import threading
from functools import cached_property, lru_cache, partial
from types import CodeType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from runtime.combinations import choose
from runtime.errors import InputError
from runtime.features import features_of
from runtime.interface import Equations, Rules, loops_in
from runtime.parallel import interruptible

BACKENDS = ("auto", "numpy", "compiled")
_FEWEST_MEMBERS, _MOST_EQUATIONS = 4, 400  # for lanes to gain; a larger system fills the vectors by itself
_WORTH_LANES = 200_000  # members times equations, which take about a second one by one

_lock = threading.Lock()
_spent: WeakKeyDictionary[Equations, float] = WeakKeyDictionary()
_ready: WeakKeyDictionary[Equations, "Compiled"] = WeakKeyDictionary()


def require_backend(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {backend!r:.40}; choose from {', '.join(BACKENDS)}")


@lru_cache(maxsize=2)
def backend_for(rules: Rules, network: Any, backend: str) -> str:
    """Auto stays open only where compiled loops take the features."""
    require_backend(backend)
    features = features_of(rules, network)
    if backend != "auto":
        return choose(features, "back end", backend)
    return "auto" if choose(features, "back end", "compiled", "numpy") == "compiled" else "numpy"


@lru_cache(maxsize=32)
def _operations(code: CodeType) -> int:
    """How many operations on arrays the functions inside this one have. Their code is straight, with no loop."""
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return sum(step.opname.startswith(("BINARY", "CALL", "UNARY")) for each in inner for step in dis.Bytecode(each))


def count_work(equations: Equations, calls: int, size: int) -> None:
    """A rough cost of some right-hand sides in NumPy. It is counted, not timed, so that results repeat."""
    each = 5e-6 + _operations(equations.right_hand_side.__code__) * (1.5e-6 + 2e-9 * size)
    _spent[equations] = _spent.get(equations, 0.0) + calls * each


def _compiling_cost(equations: Equations) -> float:
    """In the same seconds, with an empty cache: the stepper, and then loops for each operation."""
    return 1.0 + 0.05 * _operations(equations.right_hand_side.__code__)


def chosen_loops(equations: Equations, backend: str) -> "Compiled | None":
    """The loops and their C functions, or None for NumPy. Auto compiles once NumPy has cost as much as that would."""
    if backend == "numpy":
        return None
    if found := _ready.get(equations):
        return found
    if backend == "auto" and (not equations.compiled_source or _spent.get(equations, 0.0) < _compiling_cost(equations)):
        return None
    if not equations.compiled_source:
        raise InputError("this module has no loops to compile; generate it with `--backend compiled`")
    with _lock:
        if equations not in _ready:
            _ready[equations] = Compiled(equations.compiled_source())
    return _ready[equations]


def loaded_loops(source: str) -> ModuleType:
    """A module with loops, which will be cached on disk once they are compiled."""
    from runtime.compiled import cached_cfunc

    name = f"netderive_loops_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    module = sys.modules[name] = ModuleType(name)  # numba looks a cached function's module up by name
    exec(compile(source, "<compiled module>", "exec"), vars(module))
    vars(module)["cfunc"] = cached_cfunc(source)
    return module


class Compiled:
    """A module's loops, and their C functions."""

    def __init__(self, source: str) -> None:
        from runtime.curves.fused import fused_for

        module, self.fused_for = loaded_loops(source), partial(fused_for, self)
        self._source, self._has_lanes, self._one_by_one = source, "NUMBER" in vars(module), 0
        self.loops = loops_in(module)
        self.functions = interruptible(lambda: self.loops.compile_loops(True))

    def takes_lanes(self, members: int, size: int, backend: str) -> bool:
        """Whether to step a batch side by side. That needs more compiling, so auto waits until it would have paid."""
        if not self._has_lanes or members < _FEWEST_MEMBERS or size > _MOST_EQUATIONS:
            return False
        self._one_by_one += members * (size + 10)
        return backend == "compiled" or self._one_by_one > _WORTH_LANES

    @cached_property
    def in_lanes(self) -> list[Any]:
        """The same functions, for several members at once."""
        from runtime.curves import lanes

        module = loaded_loops(f"{self._source}\n# {lanes.LANES}")
        vars(module)["NUMBER"] = lanes.LANES
        return interruptible(lambda: loops_in(module).compile_loops(True))
