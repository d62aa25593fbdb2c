"""The geometry behind the clustering of a network that rewires within a radius."""

from functools import cache

import sympy as sp


@cache
def overlap_chance() -> sp.Expr:
    """q: the chance that two random points of a circle lie within its radius of each other (Rattana's thesis, Eq. 4.1).

    The first point lies at r = 2 cos(a) from the centre of the unit circle, with density 2 r. The second
    must fall in the lens that the circles round the centre and the first point share.
    """
    angle = sp.Symbol("a")
    r, lens = 2 * sp.cos(angle), 2 * angle - sp.sin(2 * angle)
    integrand = sp.fu(lens / sp.pi * 2 * r * r.diff(angle))
    return sp.expand(sp.integrate(sp.expand(integrand), (angle, sp.pi / 2, sp.pi / 3)))
