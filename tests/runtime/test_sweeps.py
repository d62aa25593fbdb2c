import os
import signal
import warnings

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import BIMODAL, BY_DEGREE, SIR, SIS, model

from runtime import InputError, Network

TAUS = {"tau": np.linspace(0.1, 30, 12)}


@pytest.mark.parametrize(("process", "ending"), [(SIR, "final_size"), (SIS, "endemic")])
def test_each_row_is_as_accurate_as_a_single_solve(process, ending):
    base = model(process, BIMODAL, BY_DEGREE, points=100_000)
    table = base.replace(time={"end": 10}).sweep(TAUS)
    for row in (0, 1, 11):
        single = base.with_parameters(tau=TAUS["tau"][row])
        numbers = single.analyse()
        assert table["peak"][row] == pytest.approx(single.solve(tolerance=1e-9)["I"].max(), abs=1e-6)
        assert table[ending][row] == pytest.approx(
            numbers.endemic["I"] if numbers.endemic else numbers.final_size, abs=1e-6
        )


def test_an_interrupted_sweep_resumes(tmp_path):
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    sir, path, steps = model(), tmp_path / "sweep.csv", []
    with pytest.raises(KeyboardInterrupt):
        sir.sweep(TAUS, runs=8, path=path, progress=interrupt)
    assert len(path.read_text().splitlines()) == 6
    resumed = sir.sweep(TAUS, runs=8, path=path, progress=lambda done, total: steps.append(done))
    assert steps[0] == 6
    assert path.read_text() == sir.sweep(TAUS, runs=8, workers=1).to_csv()
    assert resumed["simulated_final_size"] == pytest.approx(resumed["final_size"], abs=0.02)
    with pytest.raises(InputError, match="something else"):
        sir.with_parameters(gamma=2).sweep(TAUS, runs=8, path=path)


def test_a_cluster_gives_the_same_numbers_though_a_worker_dies():
    sir = model(SIR, BIMODAL, BY_DEGREE)
    local = sir.simulate(400, networks=40, seed=1).to_csv()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(done, total):
            if done >= 50 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert sir.simulate(400, networks=40, seed=1, scheduler=client, progress=kill).to_csv() == local
        assert not victims
        assert sir.sweep(TAUS, scheduler=cluster.scheduler_address).to_csv() == sir.sweep(TAUS).to_csv()


def test_threads_leave_the_warning_filters_alone():
    model().sweep(TAUS)  # libraries add filters of their own on import
    before = list(warnings.filters)
    model(SIS).sweep({"tau": np.linspace(1, 2, 40)}, workers=4)
    assert warnings.filters == before


def test_one_network_is_sampled_once(monkeypatch):
    samples, sample = [], Network.sample
    monkeypatch.setattr(Network, "sample", lambda *arguments: samples.append(1) or sample(*arguments))
    model().simulate(64, networks=1)
    assert len(samples) == 1
