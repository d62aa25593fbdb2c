"""Each summary of `analyse`, on drawn models that combine features, against a pairwise model written out by hand."""

import networkx as nx
import numpy as np
import pytest
from brute import Pairwise
from scipy.optimize import brentq
from support import SIR, SIS, model

import derive

REGULAR = {"degree": 5}
MASKS = ["S + M -> M + M : sigma", *SIR, "M + I -> I + I : 0.3*tau"]


class Drawn:
    """One or two populations of S, I, R and perhaps V, on Poisson layers between two types."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.populations = ["h", "v"] if seed % 2 else [""]
        self.seed, self.stages = [0, 1e-30, 1e-12, 1e-3][seed // 2 % 4], int(rng.integers(1, 3))
        self.law = [None, "gamma", "weibull"][seed % 3]
        self.stages = 1 if self.law == "weibull" else self.stages
        self.leaky, self.waning = rng.random() < 0.5, not self.law and rng.random() < 0.4
        self.share = np.array([0.3, 0.7])
        self.contacts = [
            (matrix + matrix.T) / self.share[:, None] for matrix in rng.uniform(0.1, 0.9, (rng.integers(1, 3), 2, 2))
        ]
        self.factors = rng.uniform(0.5, 2, len(self.contacts))
        self.tau, self.gamma = rng.uniform(0.2, 1.5) * len(self.populations), rng.uniform(0.7, 1.3, 2)
        first, *others = self.populations
        self.start = {f"R{first}": rng.choice([0, 0.15, 0.3], 2), f"I{first}": np.full(2, self.seed)}
        self.start |= {f"S{name}": np.array([0.4, 0.5]) for name in others}
        self.start |= {f"V{first}": rng.uniform(0.05, 0.15, 2)} if self.leaky else {}

    def model(self):
        lines, first = [], self.populations[0]
        for own, other in zip(self.populations, self.populations[::-1], strict=True):
            lines += [f"S{own} + I{other} -> I{own} + I{other} : tau", f"I{own} -> R{own} : gamma"]
        if self.leaky:
            lines.append(f"V{first} + I{self.populations[-1]} -> I{first} + I{self.populations[-1]} : tau/4")
            lines += [f"S{first} -> V{first} : 0.2", f"V{first} -> S{first} : 0.3"] * self.waning
        stay = {"stages": {f"I{first}": self.stages}}
        if self.law:
            stay = {"durations": {f"I{first}": {"law": self.law, "shape": self.stages}}}
        return derive.Model(
            lines,
            {},
            types=dict(zip("ab", self.share, strict=True)),
            layers={
                f"layer{at}": {"contacts": matrix.tolist(), "factor": factor}
                for at, (matrix, factor) in enumerate(zip(self.contacts, self.factors.tolist(), strict=True))
            },
            parameters={"tau": self.tau, "gamma": dict(zip("ab", self.gamma.tolist(), strict=True))},
            initial={state: dict(zip("ab", share.tolist(), strict=True)) for state, share in self.start.items()},
            **stay,
        )

    def stages_of(self, own):
        return [f"I{own}", *[f"J{own}"] * (own == self.populations[0] and self.stages == 2)]

    @property
    def names(self):
        return [name for own in self.populations for name in (f"S{own}", f"V{own}", *self.stages_of(own), f"R{own}")]

    @property
    def infected(self):
        return [at for at, name in enumerate(self.names) if name[0] in "IJ"]

    def brute(self, tau, vaccinating=True):
        rules, first = [], self.populations[0]
        for own, other in zip(self.populations, self.populations[::-1], strict=True):
            rules += [(f"S{own}", spreader, f"I{own}", tau) for spreader in self.stages_of(other)]
            rules += [(f"V{own}", spreader, f"I{own}", tau / 4) for spreader in self.stages_of(other)]
            course = [*self.stages_of(own), f"R{own}"]
            rules += [(a, None, b, self.gamma * (len(course) - 1)) for a, b in zip(course, course[1:], strict=False)]
        if self.leaky and self.waning and vaccinating:
            rules += [(f"S{first}", None, f"V{first}", 0.2), (f"V{first}", None, f"S{first}", 0.3)]
        number = {name: at for at, name in enumerate(self.names)}.get
        rules = [(number(a), number(c), number(b), rate) for a, c, b, rate in rules]
        links = np.stack([self.share[:, None] * matrix for matrix in self.contacts], axis=2)
        return Pairwise(len(self.names), rules, self.share, links, self.factors, np.ones((2, *links.shape[2:] * 2)))

    def chances(self, kind):
        """At the "start", or with the first population's other nodes handed back to some of its states."""
        first, shares = self.populations[0], {name: self.start.get(name, np.zeros(2)) for name in self.names}
        shares[f"I{first}"] = np.full(2, max(self.seed, 1e-9))
        shares[f"S{first}"] = 1 - sum(shares.values())
        if kind != "start":
            uninfected = 1 - shares[f"I{first}"]
            shares = {name: share * (name[0] != "I") / uninfected for name, share in shares.items()}
        own = [name for name in self.names if name[1:] == first]
        whole = sum(shares[name] for name in own)
        kept = {"start": "SVIJR", "effective": "SVR", "R0": "SV", "unprotected": "S"}[kind]
        scale = whole / sum(shares[name] for name in own if name[0] in kept)
        shares |= {name: shares[name] * scale * (name[0] in kept) for name in own}
        if kind == "R0" and self.leaky and self.waning:
            shares |= {f"S{first}": 0.6 * whole, f"V{first}": 0.4 * whole}
        return np.array([shares[name] + 1e-15 * (name[0] == "V") for name in self.names])  # the closure divides by V


@pytest.mark.parametrize("seed", range(24))
def test_drawn_models(seed):
    drawn = Drawn(seed)
    found, brute, infected = drawn.model().analyse(), drawn.brute(drawn.tau), drawn.infected
    restless = drawn.leaky and drawn.waning
    assert found.with_protection == drawn.leaky
    naive = drawn.chances("unprotected")
    assert found.R0_unprotected == pytest.approx(drawn.brute(drawn.tau, False).generations(naive, infected))
    assert found.R0 == pytest.approx(brute.generations(drawn.chances("R0"), infected))
    assert found.R_effective == pytest.approx(brute.generations(drawn.chances("effective"), infected))
    assert drawn.brute(found.critical["tau"]).generations(drawn.chances("R0"), infected) == pytest.approx(1)
    if found.growth_rate > -0.2:  # further down, the brute force follows pairs that no longer transmit
        assert found.growth_rate == pytest.approx(brute.growth(drawn.chances("R0"), infected), abs=2e-5)
    start = drawn.chances("start")
    if restless and drawn.seed < 1e-6:  # so small a seed takes off after the vaccinated have settled
        start[:2] = np.outer([0.6, 0.4], start[:2].sum(axis=0))
    nodes = brute.solve(start, [0, 3000])[0][-1]
    past = [at for at, name in enumerate(drawn.names) if name[0] == "R"]
    cases = nodes[past].sum(axis=0) - start[past].sum(axis=0) * drawn.share
    assert found.attack_rate == pytest.approx(cases.sum(), abs=2e-6)
    assert list(found.attack_rate_by_type.values()) == pytest.approx(cases / drawn.share, abs=2e-6)


def poisson_size(R0):
    return brentq(lambda z: 1 - np.exp(-R0 * z) - z, 1e-6, 1)


@pytest.mark.parametrize("seed", [0, 1e-40, 1e-12])
def test_a_tiny_seed_near_the_threshold(seed):
    lines = ["S + I -> E + I : tau", "E -> I : sigma", "I -> R : gamma"]
    typed = model(lines, {"erdos_renyi": 5}, initial={"I": seed}, types={"a": 0.3, "b": 0.7}, tau=0.26, sigma=1000)
    assert typed.analyse().attack_rate == pytest.approx(poisson_size(5 * 0.26 / 1.26), abs=1e-7)


@pytest.mark.parametrize("tau", [0.2, 0.25])
def test_a_vanishing_seed_at_and_below_the_threshold(tau):
    typed = model(SIR, {"erdos_renyi": 5}, initial={}, types={"a": 0.3, "b": 0.7}, tau=tau)
    assert typed.analyse().attack_rate == 0


def test_a_vanishing_seed_waits_for_the_slower_community():
    apart = model(SIR, {"contacts": [[8, 0], [0, 2.1]]}, initial={}, types={"a": 0.5, "b": 0.5})
    found = apart.analyse().attack_rate_by_type
    assert found == pytest.approx({"a": poisson_size(4), "b": poisson_size(1.05)}, abs=1e-7)


ARCS = nx.fast_gnp_random_graph(300, 0.015, seed=1, directed=True)
KINDS = {
    "groups": (SIR, {}, {"layers": {"home": {"groups": {3: 1}}, "out": {"erdos_renyi": 2}}}, "pairwise"),
    "clustered": (SIR, {"degree": 6, "clustering": 0.2}, {}, "pairwise"),
    "effective degree": (SIR, REGULAR, {}, "effective-degree"),
    "mean field": (SIR, REGULAR, {}, "mean-field"),
    "directed": (SIR, {"graph": ARCS, "directed": True}, {}, "pairwise"),
    "rewiring": (SIR, {"degree": 8}, {"rewiring": {"keep": "S", "drop": "I", "to": "S", "rate": "omega"}}, "pairwise"),
    "lockdown": (["S + I -> I + I : tau*(1 - 0.9*(1 <= t < 2))", SIR[1]], REGULAR, {}, "pairwise"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_vanishing_seed_in_every_kind_of_population(kind):
    lines, network, more, method = KINDS[kind]
    unseeded = model(lines, network, initial={}, end=200, **more)
    late = unseeded.replace(initial={"I": 1e-8}).solve("ebcm" if kind == "directed" else method)["R"][-1]
    assert late > 0.3
    assert unseeded.analyse(method, simulate=False).attack_rate == pytest.approx(late, abs=1e-5)


def test_a_vanishing_seed_that_burns_out_or_has_rivals():
    dying = model([*SIS, "I -> D : omega"], REGULAR, initial={}, end=500)
    late = dying.replace(initial={"I": 1e-9}).solve()["D"][-1]
    assert dying.analyse().endemic["D"] == pytest.approx(late, abs=1e-5)
    rivals = model([*SIR, "S + J -> J + J : tau", "J -> R : gamma"], REGULAR, initial={}).analyse()
    assert "which infection comes first" in rivals.undefined["attack_rate"]


def test_immune_hosts_go_back_to_the_hosts():
    lines = ["Sh + Iv -> Ih + Iv : tau", "Sv + Ih -> Iv + Ih : tau", "Ih -> Rh : gamma", "Iv -> Dv : gamma"]
    found = model(lines, {"degree": 11}, initial={"Sv": 0.5, "Ih": 1e-7, "Rh": 0.4}, tau=0.5).analyse()
    assert (found.R0, found.growth_rate, found.critical["tau"]) == pytest.approx((5 / 3, 1, 0.25))
    ring = nx.random_regular_graph(11, 40, seed=1)
    named = model(lines, ring, initial={"Sv": list(range(20)), "Rh": list(range(20, 36))}, tau=0.5)
    assert named.analyse(simulate=False).disease_free["Sh"] == pytest.approx(0.5)
    unjoined = model(lines, {"degree": 11}, initial={"Sv": 0.5, "W": 0.2}, states=["W"]).analyse()
    assert any("which population W belongs to" in line for line in unjoined.assumptions)


def test_protection_is_labelled_and_can_be_left_out(netderive, tmp_path):
    leaky = model([*SIR, "V + I -> I + I : tau/10"], REGULAR, initial={"I": 0.001, "V": 0.6})
    found = leaky.analyse()
    rows = dict(found.rows())
    assert (rows["R0 without protection"], "R0" in rows) == ("2", False)
    assert rows["R0 with protection"] == "1.02"
    assert found.R0 == pytest.approx(4 * (0.399 / 2 + 0.6 / 11) / 0.999, abs=1e-5)
    assert leaky.critical_value("tau", R0_unprotected=1) == pytest.approx(1 / 3)
    campaign = model([*SIR, "S -> V : omega"], REGULAR, types={"a": 0.5, "b": 0.5}, omega={"a": 0.1, "b": 0.2})
    found = campaign.analyse()
    assert (found.R0, found.R0_unprotected) == (None, pytest.approx(2))
    assert "R0 without protection" not in dict(model(SIR, REGULAR).analyse().rows())
    netderive("new", "m.toml")
    assert "for R0_unprotected=1" in netderive("analyse", "m.toml", "--target", "R0_unprotected=1")


def test_masks_that_spread_beside_a_disease():
    silent = model(MASKS, REGULAR, initial={"I": 0.01, "M": 0.01}, end=60)
    approximate, said = silent.analyse().assumptions
    assert "far off" in approximate
    assert "M and I each spread" in said and "infected = [...]" in said
    named = silent.replace(infected=["I"])
    found = named.analyse()
    assert not any("each spread" in line for line in found.assumptions)
    assert found.attack_rate == pytest.approx(named.solve()["R"][-1], abs=1e-6)
    assert found.R0_unprotected == pytest.approx(2)
    peak = named.replace(time={"end": 10, "points": 2001}).solve()["I"].max()
    assert named.sweep({"tau": [1]})["peak"] == pytest.approx([peak], abs=1e-5)


def test_a_crosswise_transition_gets_a_note():
    def notes(line):
        return [note for note in model([*SIR, "I -> D : sigma", line], omega=1).notes if "is read as" in note]

    (note,) = notes("I + D -> D + Q : omega")
    assert "I becomes Q beside a neighbour in D" in note and "not as: I becomes D and D becomes Q" in note
    assert notes("I + D -> Q + D : omega") == notes("D + I -> D + Q : omega") == notes("I + D -> 2D : omega") == []
