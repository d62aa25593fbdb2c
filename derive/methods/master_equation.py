"""The master equation for the number n of infected nodes in a two-state process (Kiss and Simon 2013).

The network enters only through the rates a_n of n -> n + 1 and c_n of n -> n - 1.
"""

import sympy as sp

from derive.errors import ModelError, unknown
from derive.expressions import own_formula
from derive.indexed import Array, Axis, Index, total
from derive.moves import Move
from derive.process import Process
from derive.structure import K1, MEAN_WEIGHT, NODES, Structure, labelled, moment
from derive.system import Definition, Equation, System, Term

COUNTS = Axis("L", ("n",), ("j", "j'"), "network.nodes + 1")
NO_THRESHOLD = "in a finite population every outbreak dies out in the end, so this method has no threshold"


class chain:
    """The symbols in which a rate of infection a_n is written.

    n: infected nodes. N: all nodes. k, k2: the mean degree and the mean squared degree.
    """

    n, N, k, k2 = (sp.Dummy(name) for name in ("n", "N", "k", "k2"))


# The links per node that each named rate assumes. Shang's is here to be tested, and it fails.
CONTACTS = {"homogeneous": chain.k, "shang": chain.k2 / chain.k}


def chain_rates(
    process: Process, structure: Structure, closure: str | sp.Expr | None
) -> tuple[str, str, list[tuple[int, sp.Expr, sp.Expr]]]:
    """The counted state, the closure's name, and each move as (step in n, rate, polynomial in n)."""
    (counted,) = set(process.states) - {process.susceptible}
    own = isinstance(closure, sp.Expr)
    name = "custom" if own else str(closure or "homogeneous")
    if not own and name not in CONTACTS:
        raise unknown("closure", name, CONTACTS)
    size = {counted: chain.n, process.susceptible: chain.N - chain.n}
    links = CONTACTS.get(name, chain.k) * (1 if structure.weights == "unweighted" else MEAN_WEIGHT)
    moves = []
    for each in process.transitions:
        amount = size[each.source]
        if each.neighbour:
            amount *= links * (size[each.neighbour] - int(each.neighbour == each.source)) / (chain.N - 1)
        if not (own and each.neighbour and each.target == counted):
            moves.append((1 if each.target == counted else -1, each.rate, amount))
    if isinstance(closure, sp.Expr):
        if sp.simplify(closure.subs(chain.n, chain.N)) != 0:
            raise ModelError("a rate of infection must be zero at n = N")
        moves.append((1, sp.S.One, own_formula(closure)))
    network = {chain.N: NODES, chain.k: moment(1), chain.k2: moment(2)}
    return counted, name, [(step, rate, amount.xreplace(network)) for step, rate, amount in moves]


def move_of(process: Process, counted: str, step: int) -> Move:
    """All the moves that change n by that step, as one."""
    source, target = (process.susceptible, counted) if step > 0 else (counted, process.susceptible)
    return Move.of_node(source, target, sp.S.One)


def master_equation(process: Process, structure: Structure, closure: str | sp.Expr | None = None) -> System:
    counted, name, moves = chain_rates(process, structure, closure)
    n = Index("n", COUNTS)
    number = Array("n", "#0", "#0", [COUNTS], source="np.arange(network.nodes + 1)")[n]
    p = labelled("p", "p", "p", (n,), role="variable")
    definitions, terms, events = [], [], []
    for step, letter in ((1, "a"), (-1, "c")):
        rate = labelled(letter, letter, letter, (n,), role="defined")
        formula = sp.Add(*(speed * amount for sign, speed, amount in moves if sign == step))
        # The index wraps round at the ends, where the rate is zero.
        source = f"np.roll(np.arange(network.nodes + 1), {step})"
        label = f"{{#0{-step:+}}}"
        origin = Array("below" if step > 0 else "above", label, label, [COUNTS], "table", source=source)[n]
        if formula != 0:
            definitions.append(Definition(rate, formula.xreplace({chain.n: number})))
            move = move_of(process, counted, step)
            terms += [Term(move, rate.array[origin] * p.array[origin]), Term(move, rate * p, -1)]
            events.append(Term(move, total(rate * p, n) / NODES))
    share = structure.without_classes().initial(counted, K1).array.source
    start = Array(
        "p_start", "", "", [COUNTS], source=f"np.arange(network.nodes + 1) == np.rint(network.nodes * {share})"
    )
    mean = total(number * p, n) / NODES
    return System(
        "master-equation",
        process,
        structure,
        (Equation(p, tuple(terms), start[n]),),
        {counted: mean, process.susceptible: 1 - mean},
        tuple(events),
        tuple(definitions),
        name,
        no_threshold=NO_THRESHOLD,
        bandwidth=1,
    )
