"""The final-size equations written out at one shape, for any initial shares."""

import sympy as sp

from derive.analysis.branching import ever_transmits
from derive.analysis.names import Names
from derive.analysis.scalars import Shape
from derive.indexed import entries
from derive.methods.ebcm import Links
from derive.process import Process
from derive.structure import K1, K2


def final_size_equations(process: Process, shape: Shape, names: Names) -> list[sp.Eq]:
    links = Links(shape.structure)
    theta, mean = links.theta, links.mean_theta
    lost = sp.Add(*ever_transmits(process, shape.structure, 1 - links.escape(mean, K2, 1)))
    ends = sp.Add(*map(shape.ends, shape.classes))
    rows = list(shape.each(theta, lost))
    means = shape.each(mean, links.mean(theta)) if mean != theta else ()
    staying = shape.structure.initial(process.susceptible, K1) * links.escape(mean, K1, 0)
    shares = [shape.symbol("P", a) for a in shape.classes] if shape.structure.has_classes else [1]
    left = sp.Add(
        *(share * shape.expand(staying, at) for share, at in zip(shares, shape.values_of((K1,)), strict=True))
    )

    def plain(expr: sp.Expr) -> sp.Expr:
        found = entries(expr, "variable", "defined", "given")
        return expr.xreplace(
            {
                e: shape.symbol(e.array.states[0], 0) if e.array.states else shape.symbol("theta", *e.indices)
                for e in found
            }
        )

    def compact(expr: sp.Expr) -> sp.Expr:
        terms = (sp.factor_terms(term).subs(ends, 1) if ends != 1 else term for term in sp.Add.make_args(plain(expr)))
        return 1 - sp.factor_terms(names.used_in(sp.Add(*terms)))

    sides = [(a, compact(b)) for a, b in rows] + [*means, (shape.symbol("Z"), 1 - sp.factor_terms(plain(left)))]
    return [sp.Eq(plain(a), plain(b), evaluate=False) for a, b in sides]
