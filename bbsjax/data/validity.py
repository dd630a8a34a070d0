"""The one rule for which samples can be fitted: as flags for the solvers, and in words for the user."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import choose, namespace
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.runtime.precision import Values

MAX_SPAN = 1e100  # the largest ratio of two lives, or size of a real value; beyond it, their squares could overflow
_TIE = 1e-12  # two means of log ages that differ by less are equal


class Faults(NamedTuple):
    """What could stop samples from being fitted. Each field keeps the last axis."""

    weights: Values  # for each observation, whether its weight is negative or not finite
    x: Values  # for each observation, whether it counts and is impossible
    low: Values  # for each sample, the least of the values that count
    high: Values  # and the greatest
    are_lives: bool  # whether the limit is on the ratio of those two, or on their size
    distinct: Values  # for each sample, the number of distinct failure times, counted up to 3

    def allow(self, distinct: Values) -> Values:
        """Whether each sample can be fitted by a model that needs this many distinct failure times."""
        flawed = (self.weights | self.x).any(-1, keepdims=True)
        in_range = (
            self.high / MAX_SPAN <= self.low if self.are_lives else (self.low >= -MAX_SPAN) & (self.high <= MAX_SPAN)
        )
        return ~flawed & in_range & (self.distinct >= distinct)


def faults(data: Observations) -> Faults:
    """Examine samples of NumPy or JAX arrays. A subnormal value is a fault, since XLA takes it for 0."""
    x = data.x
    weights = data.counts
    low = _least(x, weights != 0)
    high = _greatest(x, weights != 0)
    sound = (x >= np.finfo(x.dtype).tiny if data.floor == 0 else x > data.floor) & (x < data.support.high)
    if data.parts & {"lower", "entry"}:
        lower = data.part("lower")
        entry = data.part("entry")
        sound &= (entry >= data.floor) & (entry <= lower) & (lower <= x)
    return Faults(
        weights=~((weights >= 0) & (weights < np.inf)),
        x=(weights != 0) & ~sound,
        low=low,
        high=high,
        are_lives=data.support == POSITIVE,
        distinct=_distinct_failures(data),
    )


def _least(values: Values, among: Values) -> Values:
    return namespace(values, among).where(among, values, np.inf).min(-1, keepdims=True)


def _greatest(values: Values, among: Values) -> Values:
    return namespace(values, among).where(among, values, -np.inf).max(-1, keepdims=True)


def _distinct_failures(data: Observations) -> Values:
    """The fewest ages, up to 3, at which all the failures could have come, since a law can close in on them.

    With no exact value the likelihood is bounded. Then each distinct bound is an age at which the data tell the CDF,
    and counts, unless one age lies within every row.
    """
    xp = namespace(data.x)
    upper = data.x
    lower = data.part("lower")
    failed = data.failed
    first_end = _least(upper, failed)
    last_start = _greatest(lower, failed)

    # Each of these three flags that is true calls for one more age.
    ages = (first_end < np.inf).astype(int)  # there is a failure
    ages = ages + (last_start > first_end)  # another came after it
    ages = ages + (failed & (lower > first_end) & (upper < last_start)).any(-1, keepdims=True)  # one lies between
    if data.lower is None:
        return ages

    ends = xp.concatenate([lower, upper], -1)
    counted = xp.concatenate([data.counts != 0] * 2, -1)
    least = _least(ends, counted & (ends > data.floor))
    greatest = _greatest(ends, counted)
    has_inner_bound = (counted & (ends > least) & (ends < greatest)).any(-1, keepdims=True)
    bounds = 2 + has_inner_bound  # the least, the greatest and perhaps a third
    rows_are_apart = _greatest(lower, data.counts != 0) > first_end
    return xp.where(data.exact.any(-1, keepdims=True) | ~rows_are_apart, ages, bounds)


def has_flat_cdf(sample: Observations) -> bool:
    """Whether each unit was seen once, and those found failed were no older on the log scale than the others.

    A law of log-location and scale then fits best as it spreads without end, which floats cannot follow to the limit.
    """
    found_failed = sample.counts * sample.left_censored
    found_alive = sample.counts * sample.part("censored")
    if sample.entry is not None or not found_failed.any() or not found_alive.any():
        return False
    if (sample.counts > found_failed + found_alive).any():
        return False
    logs = sample.support.to_line(sample.x)
    return bool(np.average(logs, weights=found_failed) <= np.average(logs, weights=found_alive) + _TIE)


def mask_invalid(data: Observations, distinct: Values) -> tuple[Observations, Values]:
    """Replace each invalid sample by an easy one, which cannot hold up a search, and flag the valid ones.

    The samples are sorted and have weights. A value of weight 0 is moved into the range of those that count.
    """
    xp = namespace(data.x)
    found = faults(data)
    size = data.x.shape[1]
    easy = replace(
        data.map(xp.zeros_like), x=(1 + xp.arange(size)[None] / size) * min(data.support.high / 4, 1), weights=1.0
    )
    if data.lower is not None:
        easy = replace(easy, lower=easy.x)
    in_range = replace(data, x=xp.where(data.x <= found.high, xp.maximum(data.x, found.low), found.high))
    valid = found.allow(distinct)
    return choose(valid, in_range, easy), valid


def fault_in(sample: Observations, needed: int, model: str) -> str | None:
    """Why one sample cannot be fitted by a model that needs this many distinct failure times, if it cannot."""
    if not sample.x.size:
        return "the sample is empty"
    x = sample.x.astype(float)
    found = faults(replace(sample, x=x))
    is_small = (x > 0) & (x < np.finfo(float).tiny)
    if found.weights.any():
        return _broken_rule("weights must be finite and not negative", sample.counts, found.weights)
    if (found.x & ~is_small).any():
        return _broken_rule(f"x must be {sample.support}", x, found.x & ~is_small)
    if found.x.any():
        return _broken_rule(f"x must be at least {np.finfo(float).tiny:.1e}", x, found.x)
    if found.allow(needed).item():
        return None
    if not sample.counts.any():
        return "all the weights are 0"
    if not found.allow(0).item():
        span = f"{found.low.item():g} to {found.high.item():g}"
        limited = "their ratio" if sample.support == POSITIVE else "their size"
        return f"the values run from {span}, and {limited} may be at most {MAX_SPAN:g}"
    return _too_few_failures(sample, found.distinct.item(), f"this {model} fit needs at least {needed}")


def _broken_rule(rule: str, values: np.ndarray, flags: np.ndarray) -> str:
    first = flags.argmax()
    count = flags.sum()
    verb = "is" if count == 1 else "are"
    culprits = f"{count} of {flags.size} values {verb} not"
    return f"{rule}, but {culprits}: the first is {values[first]:g}, at position {first}"


def _too_few_failures(sample: Observations, distinct: int, needs: str) -> str:
    if sample.lower is not None and distinct == 1:
        age = float(sample.x[sample.failed].min())
        return (
            f"every failure could have come at the one age {age:g}, so the likelihood has no finite maximum, "
            "or the data cannot tell the parameters apart"
        )
    if sample.lower is not None and not sample.exact.any() and distinct:
        return f"the intervals have only {distinct} distinct bounds, and {needs} to tell its parameters apart"
    if not sample.uncensored:
        return f"the sample has {distinct} distinct failure times, and {needs}"
    if sample.failed.sum() == 1:
        has = "only one value"
    elif distinct == 1:
        has = "one distinct value (it is constant)"
    else:
        has = "two distinct values"
    return f"the sample has {has}, and {needs} distinct values"
