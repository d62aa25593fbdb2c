import gc
import os
import sys

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # the tests themselves run on every core
os.environ.setdefault("SYMPY_CACHE_SIZE", "50000")  # many tests derive the same equations
os.environ.setdefault("MPLBACKEND", "Agg")

gc.set_threshold(100_000, 20, 100)  # SymPy and numba keep millions of objects, which each full collection visits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=300, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _proofs_of_this_session(tmp_path_factory):
    """Tests prove afresh, and what they prove with patched code must not reach the user's cache."""
    folder = tmp_path_factory.mktemp("proofs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("derive.model.kept.folder", lambda: folder)
        yield


@pytest.fixture
def netderive(capsys, monkeypatch, tmp_path):
    """Call the command in this process. Gives its output, or its complaint if it fails."""
    from derive.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("derive.cli.aside.cores", lambda: 1)  # so that loaded kernels serve the next test too

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["netderive", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        output = capsys.readouterr()
        assert stop.value.code == code, output.err
        return output.err if code == 2 else output.out

    return call
