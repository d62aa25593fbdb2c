"""Replayed contacts: against closed forms, and a chain whose links come and go."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from chains import chain_shares
from support import SIR, SIS, model

import derive
import runtime

CONTACTS = [(130, 1, 2), (100, 0, 1), (110, 1, 0), (150, 2, 3), (160, 0, 3), (105, 3, 2), (175, 1, 2)]


def replayed(tmp_path, rows, process=SIR, header="time,source,target", keys=None, **more):
    (tmp_path / "c.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    network = {"file": str(tmp_path / "c.csv"), "replay": {"lasts": 20, "per_unit": 50}} | (keys or {})
    return model(process, network, **{"initial": {"I": ["0"]}, "end": 4, "tau": 3, "gamma": 0.4} | more)


@pytest.mark.parametrize("process", [SIR, SIS])
@pytest.mark.parametrize(
    ("repeat", "combine", "directed"), [(False, None, False), (True, "max", False), (True, None, True)]
)
def test_against_the_chain(tmp_path, process, repeat, combine, directed):
    def weights(t):
        clock, matrix = 100 + (50 * t % 95 if repeat else 50 * t), np.zeros((4, 4))
        for begin, a, b in CONTACTS:
            matrix[a, b] += begin <= clock < begin + 20
        matrix = matrix if directed else matrix + matrix.T
        return 3 * (np.minimum(matrix, 1) if combine else matrix)

    keys = {"replay": {"lasts": 20, "per_unit": 50, "repeat": repeat}, "combine": combine, "directed": directed}
    ours = replayed(tmp_path, CONTACTS, process, keys=keys, points=41)
    wanted = chain_shares(weights, ours.times, process is SIR, gamma=0.4, nodes=4)
    assert ours.simulate(40_000, seed=1)["I"] == pytest.approx(wanted, abs=0.006)
    summed = ours.network.graph.summed(4).to_networkx()
    mean = np.mean([weights(t) for t in np.arange(40) / 10 + 0.05], axis=0) / 3
    assert {(int(a), int(b)): w for a, b, w in summed.to_directed().edges(data="weight")} == pytest.approx(
        {(a, b): mean[a, b] for a, b in np.argwhere(mean).tolist()}
    )


def test_infection_cannot_go_back_in_time(tmp_path):
    ends = [
        replayed(tmp_path, rows, tau=1e4, gamma=0).simulate(20, seed=1)["I"][-1]
        for rows in ([(0, 0, 1), (20, 1, 2)], [(20, 0, 1), (0, 1, 2)])
    ]
    assert ends == pytest.approx([1, 2 / 3])


def test_weights_a_fixed_stay_and_a_rate_that_steps(tmp_path):
    process, rows = ["S + I -> I + I : tau*(t > 0.1)", SIR[1]], [(0, 0, 1, 2), (40, 0, 1, 0.5)]
    ours = replayed(tmp_path, rows, process, "t,i,j,weight", tau=1, gamma=1, durations={"I": {"law": "fixed"}})
    assert ours.simulate(40_000, seed=1)["S"][-1] == pytest.approx(np.exp(-2 * 0.3 - 0.5 * 0.2) / 2, abs=0.004)


@pytest.mark.parametrize(("header", "spelling"), [("time", "%Y-%m-%dT%H:%M:%S"), ("date,time", "%d.%m.%Y,%H:%M:%S")])
def test_dates_as_times(tmp_path, header, spelling):
    wanted, start = replayed(tmp_path, CONTACTS).simulate(50, seed=1)["I"], datetime(2020, 2, 29, 23, 57, 55)
    rows = [((start + timedelta(seconds=t)).strftime(spelling), a, b) for t, a, b in CONTACTS]
    assert replayed(tmp_path, rows, header=f"{header},source,target").simulate(50, seed=1)["I"] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("rows", "keys", "complaint"),
    [
        ([(1, 0, 1), ("soon", 1, 2), (3, 0, 1)], {}, "line 3: the time 'soon'"),
        ([("#DIV/0!", 0, 1), (2, 1, 2), (3, 0, 1)], {}, "line 2: the time '#DIV/0!' is neither"),
        ([(1, 0, 1), ("", 1, 2), (3, 0, 1)], {}, "line 3: the time ''"),
        ([(20200131, 0, 1), (20200201, 1, 2)], {}, "may be numbers or dates"),
        (CONTACTS, {"replay": {"per_unit": 2}}, "needs `lasts`"),
        (CONTACTS, {"replay": {"lasts": 0}}, "positive"),
        (CONTACTS, {"columns": ["other", "source", "target"], "combine": "sum"}, "with their times"),
    ],
)
def test_bad_recordings(tmp_path, rows, keys, complaint):
    with pytest.raises(derive.ModelError, match=complaint):
        replayed(tmp_path, rows, keys=keys)


def test_the_commands(netderive, tmp_path):
    ours = replayed(tmp_path, CONTACTS)
    with pytest.raises(runtime.InputError, match="replayed"):
        runtime.solve(model(SIR, ours.network.graph.summed(4)).solver(), ours.network, ours.parameters, {}, 1)
    (tmp_path / "m.toml").write_text(
        f'[process]\ntransitions = {SIR}\n[network]\nfile = "c.csv"\nreplay = {{ lasts = 20, per_unit = 50 }}\n'
        '[parameters]\ntau = 9\ngamma = 2\n[initial]\nI = ["3"]\n[time]\nend = 2'
    )
    for command in ("solve", "equations", "generate", "verify", "compare"):
        assert "replayed contacts" in netderive(command, "m.toml", code=2)
    found = json.loads(netderive("analyse", "m.toml", "--json"))
    assert found["R0"] is None and 0.25 < found["simulated"]["attack_rate"] < 1
    assert "The timing of the contacts matters" in netderive("run", "m.toml", "--runs", 500)
    assert {"summed_network.csv", "pairwise.csv", "risk.png"} < {
        path.name for path in (tmp_path / "m-results").iterdir()
    }
    assert "simulated_peak" in netderive("sweep", "m.toml", "--vary", "tau=1,2", "--runs", 5)
