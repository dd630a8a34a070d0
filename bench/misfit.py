"""How often the fit of a true model draws the warning of a gross misfit: python -m bench.misfit"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import bbsjax as bj
from bbsjax.inference.fitting.misfit import are_grossly_apart, failure_counts
from bbsjax.inference.fitting.result import fit_of
from bench.measure import machine, show

N = 50
LAWS = {
    "bbs": bj.BBS(0.5, 1.0, -1.0),
    "bs": bj.BS(0.5, 1.0),
    "weibull": bj.Weibull(1.5, 1.0),
    "lognormal": bj.Lognormal(1.0, 1.0),
}


def _stopped(lives: np.ndarray, ends: Any, entry: Any = None) -> bj.Lifetimes:
    return bj.Lifetimes(np.minimum(lives, ends), np.where(lives > ends, np.inf, lives), entry=entry)


def _field(law: Any, shares: np.ndarray, rng: np.random.Generator) -> bj.Lifetimes:
    """5,000 units, of which 0.2% fail by the end. The survivors are one row with a count."""
    failures = rng.binomial(5000, 0.002, (len(shares), 1))
    failed = np.arange(N)[None] < failures
    weights = np.where(np.arange(N)[None] == N - 1, 5000 - failures, failed)
    ages = law.ppf(0.002 * np.where(failed, shares, 1))
    return bj.Lifetimes(ages, np.where(failed, ages, np.inf), weights=weights)


def _inspected(law: Any, shares: np.ndarray, rng: np.random.Generator) -> bj.Lifetimes:
    edges = np.array([0, 0.1, 0.25, 0.4, 0.55, 0.7, 1])
    ages, cell = law.ppf(edges), np.searchsorted(edges, shares)
    return bj.Lifetimes(ages[cell - 1], ages[cell])


def _detected(law: Any, shares: np.ndarray, rng: np.random.Generator) -> bj.Lifetimes:
    lives, limit = law.ppf(shares), law.ppf(0.7)
    return bj.Lifetimes(np.where(lives < limit, 0, lives), np.maximum(lives, limit))


def _entered(law: Any, shares: np.ndarray, rng: np.random.Generator) -> bj.Lifetimes:
    before = rng.uniform(0, 0.5, shares.shape)
    return _stopped(law.ppf(before + (1 - before) * shares), law.ppf(0.7), law.ppf(before))


SCHEMES: dict[str, Callable[[Any, np.ndarray, np.random.Generator], bj.Lifetimes]] = {
    "stopped at 20%": lambda law, shares, rng: _stopped(law.ppf(shares), law.ppf(0.2)),
    "random ends": lambda law, shares, rng: _stopped(law.ppf(shares), law.ppf(rng.random(shares.shape))),
    "0.2% of 5,000": _field,
    "inspections": _inspected,
    "70% left-censored": _detected,
    "late entry": _entered,
}


def alarms(model: str, scheme: str, count: int, rng: np.random.Generator) -> tuple[int, int]:
    """How many of these samples draw the warning, and how many could be fitted."""
    data = SCHEMES[scheme](LAWS[model], rng.random((count, N)), rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.FitWarning)
        fit = fit_of(bj.fit(data, model))
    return int(are_grossly_apart(*failure_counts(fit)).any(axis=1).sum()), int(fit.reached.sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=2201)
    arguments = parser.parse_args()
    print(machine())
    generator = np.random.default_rng(arguments.seed)
    rows = [
        [scheme, *("{:,} of {:,}".format(*alarms(model, scheme, arguments.samples, generator)) for model in LAWS)]
        for scheme in SCHEMES
    ]
    show("Fits of a true model that draw the warning", ["", *LAWS], rows)
