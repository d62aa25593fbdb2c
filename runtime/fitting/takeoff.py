"""The filter where an outbreak takes off between counts, so that one mean and covariance cannot describe it.

An early and a late outbreak differ by a factor while they grow, and then by a shift in time. So just before the
susceptibles begin to run out, the filter is split into parts, each for a narrow range of the number infected. The
likelihood is their weighted sum (a Gaussian sum filter: Alspach and Sorenson 1972).
"""

import numpy as np
from scipy.special import logsumexp, softmax

from runtime.fitting import moments
from runtime.fitting.followed import Following
from runtime.fitting.moments import Counts, Members
from runtime.interface import Array

# The susceptibles' standard deviation, as a share of their first number: up to the first the outbreak is linear, and
# up to the second one filter is enough.
_LINEAR, _NARROW = 0.015, 0.05
_SKEWED = 0.2  # the standard deviation of the number infected, as a share of its mean
_PARTS = np.arange(-16, 8)


def split_time(following: Following, data: Counts, one: Members, rng: np.random.Generator) -> float | None:
    """When to split at these parameters, if at all."""
    followed, more = following.followed, ((0, 0), (0, 2))
    watching = followed._replace(columns=np.vstack([followed.columns, following.watched]))
    fine = _with_stops(data, np.linspace(0, data.times[-1], 201))
    fine = fine._replace(counts=np.pad(fine.counts, more, constant_values=np.nan), restarts=np.pad(fine.restarts, more))
    one = one._replace(reported=np.pad(one.reported, more, constant_values=1), spreads=np.pad(one.spreads, more))
    _, (infected, susceptible), variances = following.run(fine, one, rng, watching)[0, :, -2:].T
    relative, doubt = np.sqrt(variances[0]) / infected, np.sqrt(variances[1]) / susceptible[0]
    wide = np.flatnonzero(doubt > _NARROW)
    linear = np.flatnonzero(doubt[: wide[0]] < _LINEAR) if len(wide) else wide
    return float(fine.times[linear[-1]]) if len(linear) and relative[linear[-1]] > _SKEWED else None


def run_split(following: Following, data: Counts, batch: Members, when: float, rng: np.random.Generator) -> Array:
    """As `moments.run_filter`. Each member is left with the state of one part, drawn by its weight."""
    early, members = data.times <= when, len(batch.states)
    stopped = _with_stops(_rows(data, early), np.array([when]))
    before = following.run(stopped, batch, rng)[:, : early.sum()]
    parts, first_weights = _parts(batch, following.watched[0])
    after = following.run(_rows(data, ~early)._replace(begin=when), parts, rng)
    after = after.reshape(members, len(_PARTS), -1, 3)
    failed = ~np.isfinite(after).all(axis=-1, keepdims=True)
    chances, means, variances = np.moveaxis(np.where(failed, [-1e100, 0, 0], after), -1, 0)
    logs = np.concatenate([first_weights[..., None], chances], axis=-1).cumsum(axis=-1)
    weights, totals = softmax(logs, axis=1)[..., :-1], logsumexp(logs, axis=1)
    mean = (weights * means).sum(axis=1)
    variance = (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
    mixed = np.where(totals[:, 1:, None] > -1e99, np.stack([np.diff(totals), mean, variance], axis=-1), np.nan)
    drawn = (logs[..., -1] + rng.gumbel(size=first_weights.shape)).argmax(axis=1)
    batch.states[:] = parts.states[len(_PARTS) * np.arange(members) + drawn]
    return np.concatenate([before, mixed.reshape(members, -1, *before.shape[2:])], axis=1)


def _parts(batch: Members, infected: Array) -> tuple[Members, Array]:
    """Evenly spaced in the logarithm of the number infected, and wide enough to overlap; and their log weights.

    Their means follow a gamma law, and together they keep the mean and the variance.
    """
    mean, variance = batch.states[:, 0] @ infected, batch.states[:, 1:] @ infected @ infected
    with np.errstate(all="ignore"):
        whole = np.fmax(variance / mean**2, 1e-8)[:, None]
    own = whole / (8 + 16 * whole)
    places, shape = 1.5 * np.sqrt(own) * _PARTS, (1 + own) / (whole - own)
    logs = shape * (places - np.expm1(places))
    parts = Members(*(np.repeat(each, len(_PARTS), axis=0) for each in batch))
    levels = mean[:, None] * np.exp(places)
    moments.set_levels(parts.states, infected, levels.ravel(), (own * levels**2).ravel())
    return parts, logs - logsumexp(logs, axis=1, keepdims=True)


def _rows(data: Counts, chosen: Array) -> Counts:
    return data._replace(times=data.times[chosen], counts=data.counts[chosen], restarts=data.restarts[chosen])


def _with_stops(data: Counts, stops: Array) -> Counts:
    """With rows at these times too, in which nothing is counted."""
    times = np.union1d(data.times, stops)
    counts, given = np.full((len(times), data.counts.shape[1]), np.nan), np.isin(times, data.times)
    restarts = np.zeros(counts.shape, bool)
    counts[given], restarts[given] = data.counts, data.restarts
    return data._replace(times=times, counts=counts, restarts=restarts)
