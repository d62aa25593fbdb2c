"""Each piece of work here would take hours, so a test that ends shows that it was stopped."""

import os
import signal
import subprocess
import sys
import threading

import pytest
from distributed import Client, LocalCluster
from support import SIS, model

from runtime import SolverError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")
CLUSTER = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
INTERRUPTED = """import derive, os, runtime.spatial, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
sis = derive.example("rattana2013_fig5").with_parameters(tau=1)
adaptive = derive.example("adaptive_sis")
forced = sis.replace(transitions=["S + I -> I + I : tau*(1 + sin(t))", "I -> S : gamma"])
def work(scale):
    {}
work(0)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
work(1)"""


@pytest.mark.parametrize(
    "work",
    [
        'sis.replace(time={"end": 1 + 1e8 * scale}).simulate(4)',
        'adaptive.replace(time={"end": 1 + 1e8 * scale, "points": 2}).evolve()',
        'forced.replace(time={"end": 1 + 2e3 * scale}).sweep({"tau": range(1, 2 + 10**5 * scale)})',
        "runtime.spatial.rewire(sis.network, 2, 1 + 10**13 * scale, points=2)",
    ],
    ids=["simulate", "evolve", "sweep", "rewire"],
)
def test_ctrl_c_stops(work):
    stopped = subprocess.run([sys.executable, "-c", INTERRUPTED.format(work)], capture_output=True, timeout=200)
    assert stopped.returncode == -signal.SIGINT


def test_ctrl_c_frees_the_workers_of_a_cluster():
    with LocalCluster(**CLUSTER) as cluster, Client(cluster) as client:
        work = f'sis.replace(time={{"end": 1 + 1e8 * scale}}).simulate(4, scheduler="{cluster.scheduler_address}")'
        stopped = subprocess.run([sys.executable, "-c", INTERRUPTED.format(work)], capture_output=True, timeout=200)
        assert stopped.returncode == -signal.SIGINT
        assert client.submit(abs, -1).result(timeout=60) == 1


def test_a_cluster_that_goes_away():
    with LocalCluster(**CLUSTER) as cluster, Client(cluster, timeout=2) as client:

        def close(done, total):
            if done == 1:
                threading.Thread(target=cluster.close).start()

        with pytest.raises(SolverError, match="cluster went away"):
            model(SIS, end=200).simulate(10**5, networks=10**5, scheduler=client, progress=close)
