"""What one count says about a level that is known only by its mean and variance.

The level gets the gamma law with those moments. It is positive, as skewed as a young outbreak is, and normal
in the limit of many cases.
"""

from math import exp, expm1, lgamma, log, log1p, pi, sinh, sqrt

from runtime.compiled import borrowing

LAWS = ("poisson", "negative-binomial", "normal")
POISSON, NEGATIVE_BINOMIAL, NORMAL = range(3)
_SPACING, _FIRST, _LAST = 0.14, -72, 28  # of the trapezoid rule, whose nodes are sinh(spacing x number)


@borrowing
def _gamma_constant(shape: float) -> float:
    """a log a - a - log Gamma(a), by Stirling's series where its terms would cancel."""
    if shape < 100:
        return shape * log(shape) - shape - lgamma(shape)
    return 0.5 * log(shape / (2 * pi)) - (1 / 12 - (1 / 360 - 1 / (1260 * shape**2)) / shape**2) / shape


@borrowing
def _negative_binomial(count: float, mean: float, size: float) -> float:
    constant = _gamma_constant(size) - _gamma_constant(size + count) - count - lgamma(count + 1)
    return constant + count * log(mean) + (size + count) * (log1p(count / size) - log1p(mean / size))


@borrowing
def _positive_root(a: float, b: float, c: float) -> float:
    """Of a x^2 = b x + c, where a and c are positive."""
    root = sqrt(b * b + 4 * a * c)
    return (b + root) / (2 * a) if b > 0 else 2 * c / (root - b)


@borrowing
def _by_quadrature(law: int, count: float, mean: float, shape: float, spread: float) -> tuple[float, float, float]:
    """Over the logarithm of the level, about the one mode that it has given the count."""
    rate = shape / mean
    if law == NORMAL:
        mode = _positive_root(1 / spread**2, count / spread**2 - rate, shape)
        at_mode = -0.5 * ((count - mode) / spread) ** 2 - log(spread * sqrt(2 * pi))
        curvature = shape + (mode / spread) ** 2
    else:
        mode = _positive_root(rate, shape - spread - rate * spread, (shape + count) * spread)
        at_mode = _negative_binomial(count, mode, spread)
        curvature = rate * mode + (spread + count) * spread * mode / (spread + mode) ** 2
    width, total, first, second = 1 / sqrt(curvature + 1), 0.0, 0.0, 0.0
    for node in range(_FIRST, _LAST + 1):
        place = sinh(_SPACING * node)
        rise = mode * expm1(width * place)
        height = shape * width * place - rate * rise
        if law == NORMAL:
            height += rise * (count - mode - rise / 2) / spread**2
        else:
            height += count * width * place - (spread + count) * log1p(rise / (spread + mode))
        weight = exp(height) * sqrt(1 + place * place)
        total, first, second = total + weight, first + weight * rise, second + weight * rise * rise
    prior = _gamma_constant(shape) + shape * (log(mode / mean) - (mode - mean) / mean)
    shift = first / total
    return prior + at_mode + log(total * width * _SPACING), mode + shift, second / total - shift * shift


@borrowing
def given_count(law: int, count: float, mean: float, variance: float, spread: float) -> tuple[float, float, float]:
    """The log chance of the count, and the level's mean and variance once it is known."""
    shape = mean * mean / variance
    if law != POISSON:
        return _by_quadrature(law, count, mean, shape, spread)
    after = (shape + count) / (shape / mean + 1)
    return _negative_binomial(count, mean, shape), after, after * after / (shape + count)
