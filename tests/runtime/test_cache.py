"""Compiled code on disk is used again exactly when it would be compiled the same."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple
from importlib import import_module

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from support import ROOT

from runtime import store
from runtime.compiled import borrowing, cache, compiled
from runtime.compiled.fingerprint import fingerprint

WAITING = """import numpy as np
from runtime.compiled import compiled
from runtime.compiled.random import exponential
{meanwhile}
@compiled
def wait(state):
    return exponential(state)[1]
print(wait(np.uint64(1)), len(wait.stats.cache_hits))"""


@pytest.fixture
def entries(monkeypatch, tmp_path):
    monkeypatch.setenv("NETDERIVE_CACHE", str(tmp_path))
    return lambda: sorted(tmp_path.glob("compiled/*"))


def kernel(source, **scope):
    scope |= {"np": np, "borrowing": borrowing, "__name__": __name__}
    exec(source, scope)
    return compiled(scope["f"])


def test_an_upgrade_runs_new_code_and_equal_copies_share(entries, tmp_path):
    for copy in ("old", "new"):
        shutil.copytree(ROOT / "runtime", tmp_path / copy / "runtime", ignore=shutil.ignore_patterns("__pycache__"))

    def wait(copy, meanwhile=""):
        command = [sys.executable, "-c", WAITING.format(meanwhile=meanwhile)]
        time, hits = subprocess.check_output(command, cwd=tmp_path / copy, text=True).split()
        return float(time), int(hits)

    source = (ROOT / "runtime/compiled/random.py").read_text()
    doubled = "@borrowing\ndef exponential(state):\n    state, x = _earlier(state)\n    return state, 2 * x\n"
    (tmp_path / "new/upgrade.py").write_text(source.replace("def exponential(", "def _earlier(") + doubled)
    # The upgrade arrives while a process has the old code in memory, and has not compiled it yet.
    old, hits = wait("new", "import os; os.replace('upgrade.py', 'runtime/compiled/random.py')")
    assert old > 0 and hits == 0
    assert wait("new") == (2 * old, 0)
    assert wait("old") == (old, 1)


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x + {}",
        "K = {}\ndef f(x): return x + K",
        "K = np.array([0] * 2000 + [{}] + [0] * 2000)\ndef f(x): return x + K[2000]",
        "K = (0, {})\ndef f(x): return x + K[1]",
        "K = {}\n@borrowing\ndef h(): return K\n@borrowing\ndef g(): return h()\ndef f(x): return x + g()",
        "@borrowing\ndef g(k={}): return k\ndef f(x): return x + g()",
        "K = {}\ndef f(x):\n def g(): return K\n return x + g()",
        "def make(k): return lambda x: x + k\nf = make({})",
        "g = (np.floor, np.ceil)[{} - 1]\ndef f(x): return x + g(1.5)",
        "import types\nm = types.ModuleType('ours')\nm.K = {}\ndef f(x): return x + m.K",
    ],
)
def test_whatever_a_kernel_reaches_is_in_its_key(entries, source):
    assert [kernel(source.format(k))(10) for k in (1, 2)] == [11, 12]
    again = kernel("# a comment\n" + source.format(1))
    assert again(10) == 11
    assert len(again.stats.cache_hits) == (0 if "ModuleType" in source else 1)


def test_the_order_of_an_arguments_fields_is_in_the_key(entries):
    pairs = [namedtuple("Pair", fields)(1, 2) for fields in ("a b", "b a")]
    assert [kernel("def f(pair): return pair.a")(pair) for pair in pairs] == [1, 2]
    assert len(entries()) == 2


def test_every_kernel_can_be_cached():
    files = [path for path in (ROOT / "runtime").rglob("*.py") if "@compiled" in path.read_text(encoding="utf-8")]
    modules = [import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in files]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    assert len(set(map(fingerprint, kernels))) == len(kernels) > 20


def test_a_damaged_entry_is_replaced(entries):
    source = "def f(x): return x + 1"
    kernel(source)(1)
    (entry,) = entries()
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)
    for hits in (0, 1):
        again = kernel(source)
        assert (again(1), len(again.stats.cache_hits)) == (2, hits)


def test_a_folder_that_cannot_be_written_is_still_read(entries, monkeypatch):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    kernel("def f(x): return x + 1")(1)
    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(cache.Path, "replace", refuse)
    known = kernel("def f(x): return x + 1")
    assert (known(1), len(known.stats.cache_hits), kernel("def f(x): return x + 2")(1)) == (2, 1, 3)
    assert len(entries()) == 1


def test_the_entries_unused_for_longest_go(entries, monkeypatch, tmp_path):
    def use(k):
        found = kernel(f"def f(x): return x + {k}")
        assert found(0) == k
        return len(found.stats.cache_hits)

    use(1), use(2)
    monkeypatch.setattr(store, "_MOST_BYTES", 2.5 * entries()[0].stat().st_size)
    (notes := tmp_path / "compiled/notes.txt").write_text("not ours" * 10_000)
    for path in entries():
        os.utime(path, (0, 0))
    assert [use(k) for k in (1, 3, 1, 3, 2)] == [1, 0, 1, 1, 0]
    assert len(entries()) == 3 and notes.exists()
