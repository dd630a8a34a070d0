"""The one rule for which samples can be fitted: as flags for the solvers, and in words for the user."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import choose, namespace
from bbsjax.runtime.precision import Values

MAX_SPAN = 1e100  # the largest ratio of two observations; beyond it, sums of their squares could overflow


class Faults(NamedTuple):
    """The first two have a flag for each observation. The others keep the last axis, with one value a sample."""

    weights: Values
    x: Values
    low: Values  # of the values that count
    high: Values
    distinct: Values  # failure times, counted up to 3; see _distinct

    def allow(self, distinct: Values) -> Values:
        """For a fit that needs this many distinct failure times."""
        flawed = (self.weights | self.x).any(-1, keepdims=True)
        return ~flawed & (self.high / MAX_SPAN <= self.low) & (self.distinct >= distinct)


def faults(data: Observations) -> Faults:
    """For NumPy or JAX arrays. XLA takes a subnormal number for 0."""
    xp, x, weights = namespace(data.x), data.x, data.counts
    low, high = _least(x, weights != 0), _greatest(x, weights != 0)
    sound = (x >= np.finfo(x.dtype).tiny) & (x < np.inf)
    if data.parts & {"lower", "entry"}:
        lower, entry = data.part("lower"), data.part("entry")
        sound &= (entry >= 0) & (entry <= lower) & (lower <= x)
    return Faults(~((weights >= 0) & (weights < np.inf)), (weights != 0) & ~sound, low, high, _distinct(data, xp))


def _least(values: Values, among: Values) -> Values:
    return namespace(values, among).where(among, values, np.inf).min(-1, keepdims=True)


def _greatest(values: Values, among: Values) -> Values:
    return namespace(values, among).where(among, values, -np.inf).max(-1, keepdims=True)


def _distinct(data: Observations, xp: Any) -> Values:
    """The fewest ages at which all the failures could have come, since a law can close in on them.

    With no exact value the likelihood is bounded. Then each distinct bound is an age at which the data tell the CDF,
    and counts, unless one age lies within every row.
    """
    x, lower, failed = data.x, data.part("lower"), data.failed
    first, last = _least(x, failed), _greatest(lower, failed)
    ages = (
        (first < np.inf).astype(int) + (last > first) + (failed & (lower > first) & (x < last)).any(-1, keepdims=True)
    )
    if data.lower is None:
        return ages
    ends, known = xp.concatenate([lower, x], -1), xp.concatenate([data.counts != 0] * 2, -1)
    least, greatest = _least(ends, known & (ends > 0)), _greatest(ends, known)
    bounds = 2 + (known & (ends > least) & (ends < greatest)).any(-1, keepdims=True)
    apart = _greatest(lower, data.counts != 0) > first
    return xp.where(data.exact.any(-1, keepdims=True) | ~apart, ages, bounds)


def has_flat_cdf(sample: Observations) -> bool:
    """Whether each unit was seen once, and those found failed were no older on the log scale than the others.

    A law of log-location and scale then fits best as it spreads without end, which floats cannot follow to the limit.
    """
    failed, alive = sample.counts * (sample.part("lower") == 0), sample.counts * sample.part("censored")
    if sample.entry is not None or not (failed.any() and alive.any()) or (sample.counts > failed + alive).any():
        return False
    return bool(np.average(np.log(sample.x), weights=failed) <= np.average(np.log(sample.x), weights=alive) + 1e-12)


def made_harmless(data: Observations, distinct: Values) -> tuple[Observations, Values]:
    """Sorted, weighted rows, and which are valid. The others become easy ones, which cannot hold up a search."""
    xp, wrong, size = namespace(data.x), faults(data), data.x.shape[1]
    easy = replace(data.map(xp.zeros_like), x=1 + xp.arange(size)[None] / size, weights=1.0)
    easy = easy if data.lower is None else replace(easy, lower=easy.x)
    inside = replace(data, x=xp.where(data.x <= wrong.high, xp.maximum(data.x, wrong.low), wrong.high))
    return choose(valid := wrong.allow(distinct), inside, easy), valid


def fault_in(sample: Observations, needed: int, model: str) -> str | None:
    """Why one sample cannot be fitted by a model that needs this many distinct failure times, if it cannot."""
    if not sample.x.size:
        return "the sample is empty"
    x, wrong = sample.x.astype(float), faults(replace(sample, x=sample.x.astype(float)))
    subnormal = (x > 0) & (x < 1)
    for name, values, flags, rule in (
        ("weights", sample.counts, wrong.weights, "finite and not negative"),
        ("x", x, wrong.x & ~subnormal, "positive and finite"),
        ("x", x, wrong.x, f"at least {np.finfo(float).tiny:.1e}"),
    ):
        if flags.any():
            first, count = flags.argmax(), flags.sum()
            others = f"{count} of {x.size} values {'is' if count == 1 else 'are'} not"
            return f"{name} must be {rule}, but {others}: the first is {values[first]:g}, at position {first}"
    if wrong.allow(needed).item():
        return None
    if not sample.counts.any():
        return "all the weights are 0"
    if not wrong.allow(0).item():
        span = f"{wrong.low.item():g} to {wrong.high.item():g}"
        return f"the values run from {span}, and their ratio may be at most {MAX_SPAN:g}"
    distinct, needs = wrong.distinct.item(), f"this {model} fit needs at least {needed}"
    if sample.lower is not None and distinct == 1:
        age = x[sample.failed].min()
        return (
            f"every failure could have come at the one age {age:g}, so the likelihood has no finite maximum, "
            "or the data cannot tell the parameters apart"
        )
    if sample.lower is not None and not sample.exact.any() and distinct:
        return f"the intervals have only {distinct} distinct bounds, and {needs} to tell its parameters apart"
    if not sample.uncensored:
        return f"the sample has {distinct} distinct failure times, and {needs}"
    has = ("one distinct value (it is constant)", "two distinct values")[distinct - 1]
    return f"the sample has {'only one value' if sample.failed.sum() == 1 else has}, and {needs} distinct values"
