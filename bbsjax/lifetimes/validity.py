"""The one rule for which samples can be fitted: as flags for the solvers, and in words for the user."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bbsjax.lifetimes.observations import Observations
from bbsjax.numerics.arrays import choose, namespace
from bbsjax.runtime.precision import Values

MAX_SPAN = 1e100  # the largest ratio of two observations; beyond it, sums of their squares could overflow


class Faults(NamedTuple):
    """The first two have a flag for each observation. The others keep the last axis, with one value a sample."""

    weights: Values
    x: Values
    low: Values  # of the values that count
    high: Values
    distinct: Values  # failure times, counted up to 3

    def allow(self, distinct: Values) -> Values:
        """For a fit that needs this many distinct failure times."""
        flawed = (self.weights | self.x).any(-1, keepdims=True)
        return ~flawed & (self.high / MAX_SPAN <= self.low) & (self.distinct >= distinct)


def faults(data: Observations) -> Faults:
    """For NumPy or JAX arrays. XLA takes a subnormal number for 0."""
    xp, x, weights, failed = namespace(data.x), data.x, data.counts, data.failed
    (low, high), (first, last) = (
        (xp.where(among, x, np.inf).min(-1, keepdims=True), xp.where(among, x, -np.inf).max(-1, keepdims=True))
        for among in (weights != 0, failed)
    )
    distinct = (last >= first).astype(int) + (last > first) + (failed & (x > first) & (x < last)).any(-1, keepdims=True)
    positive = (x >= np.finfo(x.dtype).tiny) & (x < np.inf)
    return Faults(~((weights >= 0) & (weights < np.inf)), (weights != 0) & ~positive, low, high, distinct)


def made_harmless(data: Observations, distinct: Values) -> tuple[Observations, Values]:
    """Sorted, weighted rows, and which are valid. The others become easy ones, which cannot hold up a search."""
    xp, wrong, size = namespace(data.x), faults(data), data.x.shape[1]
    easy = replace(data.map(xp.zeros_like), x=1 + xp.arange(size)[None] / size, weights=1.0)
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
    if not sample.complete:
        return f"the sample has {distinct} distinct failure times, and {needs}"
    has = ("one distinct value (it is constant)", "two distinct values")[distinct - 1]
    return f"the sample has {'only one value' if sample.failed.sum() == 1 else has}, and {needs} distinct values"
