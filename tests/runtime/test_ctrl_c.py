"""Ctrl-C in the places that would lose it. Each process signals itself from there."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from runtime import stopping
from runtime.compiled import borrowing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")
START = """import ctypes, os, signal, sys, threading, derive, derive.cli
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
def press(*_):
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    for _ in range(100):  # Python looks for signals between instructions
        pass
def command(*words):
    sys.argv[1:] = words
    derive.cli.main()
"""
MODEL = """[process]
transitions = ["S + I -> I + I : 1", "I -> R : 1"]
[network]
degree = 4
nodes = 50
[initial]
I = 0.1
"""
# LLVM hands machine code to Python, and asks for it, through callbacks.
IN_LLVM = """from llvmlite.binding import ExecutionEngine
find, pressed = ExecutionEngine._find_module_ptr, []
def pressing(*arguments):
    if not pressed:
        pressed.append(True)
        press()
        {then}
    return find(*arguments)
ExecutionEngine._find_module_ptr = pressing
"""
IN_FINALISER = "type('Lost', (), {'__del__': press})()"
IN_ARGUMENT = "ctypes.CDLL(None).abs(type('Pressing', (), {'_as_parameter_': property(press)})())"
# Z3 is given a search of hours in place of its task.
IN_Z3 = """import z3, derive.proofs.smt
derive.proofs.smt._MILLISECONDS = 10**9
def endless(solver):
    holes = [[z3.Bool(f"p{i}_{j}", solver.ctx) for j in range(20)] for i in range(21)]
    solver.reset()
    solver.add(*map(z3.Or, holes))
    solver.add(*(z3.Not(z3.And(a[j], b[j])) for i, a in enumerate(holes) for b in holes[:i] for j in range(20)))
    threading.Timer(0.3, press).start()
    return check(solver)
check, z3.Solver.check = z3.Solver.check, endless
"""
HARD = """import sympy as sp
x, y = sp.symbols("x y")
print(derive.prove(x**4 * y**2 + x**2 * y**4 + 1 >= 3 * x**2 * y**2, []))
"""


@pytest.fixture
def ending(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL)

    def run(code):
        done = subprocess.run(
            [sys.executable, "-c", START + code], capture_output=True, text=True, timeout=200, cwd=tmp_path
        )
        assert "Exception ignored" not in done.stderr
        assert done.returncode != 130 or "error" not in done.stderr.lower()
        return done.returncode, done.stdout

    return run


@pytest.mark.parametrize(
    "work",
    [
        "from runtime.compiled import compiled; compiled(lambda x: x + 1)(1)",
        "derive.load('m.toml').solve(backend='compiled')",
    ],
    ids=["kernel", "loops"],
)
def test_python_is_interrupted_while_numba_compiles(ending, work):
    twice = f"try: {work}\nexcept KeyboardInterrupt: print('interrupted')\n{work}"
    assert ending(IN_LLVM.format(then="") + twice) == (0, "interrupted\n")


def test_a_stopped_task_gives_up_compiling():
    add, flag = borrowing(lambda x: x + 1), stopping.new_flag()
    flag[0] = 1
    with ThreadPoolExecutor(1) as pool, pytest.raises(stopping.Stopped):
        pool.submit(stopping.under(flag)(add), 1).result()
    assert (add.signatures, add(1)) == ([], 2)


def test_a_command_does_not_wait_for_numba(ending):
    never_ending = IN_LLVM.format(then="threading.Event().wait()")
    assert ending(never_ending + "command('simulate', 'm.toml')") == (130, "")


def test_python_is_interrupted_while_z3_searches(ending):
    assert ending(IN_Z3 + HARD) == (-signal.SIGINT, "")


def test_python_is_interrupted_while_z3_reads(ending):
    in_argument = f"import z3\nz3.Solver.check = lambda _: {IN_ARGUMENT}\n"
    assert ending(in_argument + HARD) == (-signal.SIGINT, "")


@pytest.mark.parametrize(
    "loss",
    [
        IN_FINALISER,
        IN_ARGUMENT,
        "ctypes.CFUNCTYPE(None)(press)()",
        "try: press()\n    except BaseException: pass",
        "try: press()\n    except KeyboardInterrupt: raise ImportError('initialization failed') from None",
    ],
    ids=["finaliser", "argument", "callback", "caught", "import"],
)
def test_a_command_ends_though_the_interrupt_is_lost(ending, loss):
    proofs = f"def verify(*_):\n    {loss}\n    threading.Event().wait()\n"
    as_in_run = "lambda _: print(algebra.claims(type('Model', (), {'verify': verify}), None))"
    assert ending(f"{proofs}from derive.cli import algebra\nderive.cli.run_and_exit({as_in_run})") == (130, "")


def test_cleaning_up_is_interrupted_only_by_a_second_press(ending):
    work = """def work(_):
    try:
        press()
    finally:
        threading.Event().wait(0.5)
        print("saved")
        for _ in range(100):  # one press may coincide with an echo
            press()
        print("went on")
derive.cli.run_and_exit(work)"""
    assert ending(work) == (130, "saved\n")
