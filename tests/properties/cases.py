"""Random problems for the property tests: a model, its options, and samples that were observed in every way.

Compiling is what costs, so the tests share a few seeds. Set BBSJAX_CASES to a larger count for a wider search.
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

import bbsjax as bj
from tests.reference.users_models import MyWeibull

KINDS = ("complete", "counts", "censored", "intervals", "rounded", "late entry")
MODELS = ("bs", "weibull", "bbs", "lognormal", "gbs2", MyWeibull, "bs-mixture")
SHAPES = {"bs": "alpha", "weibull": "shape", "bbs": "alpha", "lognormal": "sigma", "gbs2": "nu", MyWeibull: "shape"}
# Those with a transform that learns from the data, such as its mean or its knots, come last.
FORMULAS = ("log(load) + lot", "load * lot", "load + I(load**2)", None, "center(load) + lot", "poly(load, 2)")
SEEDS = range(int(os.environ.get("BBSJAX_CASES", "3")))
REGRESSION_SEEDS = range(int(os.environ.get("BBSJAX_CASES", "2")))


@dataclass
class Sample:
    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    counts: np.ndarray
    covariates: dict[str, np.ndarray]

    @property
    def lifetimes(self):
        """Without the columns that say nothing."""
        entry = self.entry if self.entry.any() else None
        counts = self.counts if (self.counts != 1).any() else None
        return bj.Lifetimes(self.lower, self.upper, entry, counts)


@dataclass
class Case:
    model: Any
    options: dict[str, Any]
    samples: list[Sample]

    @property
    def users_model(self):
        return None if isinstance(self.model, str) else self.model


def observed(rng, kind, covariates):
    """Lives that fall with the load, in a random unit."""
    n = len(covariates["load"])
    unit = 10 ** rng.uniform(-2, 4)
    lives = np.exp(rng.uniform(0.3, 0.7) * rng.normal(size=n)) * (3 / covariates["load"]) ** 0.5
    lower, upper = lives, lives
    entry = np.zeros(n)
    counts = np.ones(n)
    if kind == "counts" or (kind != "complete" and rng.random() < 0.3):
        counts = rng.integers(0, 4, n).astype(float)
    if kind == "intervals":
        step = rng.uniform(0.2, 0.6, n)
        lower = step * np.floor(lives / step)
        upper = lower + step
    if kind == "rounded":
        lower = 0.4 * np.floor(lives / 0.4)
        upper = 0.4 * (np.floor(lives / 0.4) + 1)
    if kind == "late entry":
        entry = lives * rng.uniform(0, 0.6, n) * (rng.random(n) < 0.5)
    if kind == "censored" or (kind in ("intervals", "late entry") and rng.random() < 0.5):
        end = np.quantile(lower, 0.8)
        alive = (lower > end) & (entry < end)
        lower = np.where(alive, end, lower)
        upper = np.where(alive, np.inf, upper)
    return Sample(unit * lower, unit * upper, unit * entry, counts, covariates)


def random_covariates(rng, n):
    return {"load": rng.uniform(1, 6, n).round(1), "lot": rng.permutation(np.resize(["b", "a", "c"], n))}


def random_case(seed):
    """With a sample of each kind, all of one size, in a random order."""
    rng = np.random.default_rng([seed, 0])
    model = MODELS[seed % len(MODELS)]
    n = rng.integers(30, 60)
    options = {}
    if rng.random() < 0.3 and model in SHAPES:
        options["fixed"] = {SHAPES[model]: 0.8}
    if rng.random() < 0.3:
        options["penalty"] = "none"
    samples = [observed(rng, kind, random_covariates(rng, n)) for kind in rng.permutation(KINDS)]
    return Case(model, options, samples)


def random_regression(seed, shared):
    """The same with a formula. The samples have ``shared`` covariates, or each its own."""
    rng = np.random.default_rng([seed, 1])
    model = ("lognormal", "weibull", "bs", MyWeibull, "bbs", "gbs2")[seed % 6]
    n = rng.integers(40, 60)
    formula = rng.choice(FORMULAS)
    kinds = rng.permutation(KINDS)[:3]
    common = random_covariates(rng, n)
    samples = [observed(rng, kind, common if shared else random_covariates(rng, n)) for kind in kinds]
    return Case(model, {"formula": formula}, samples)


def stacked(samples):
    """As one array, in which every sample has every column."""
    columns = ([getattr(sample, name) for sample in samples] for name in ("lower", "upper", "entry", "counts"))
    return bj.Lifetimes(*map(np.array, columns))


def stacked_covariates(samples):
    return {name: np.array([sample.covariates[name] for sample in samples]) for name in samples[0].covariates}
