"""Hard samples, and every kind of fit, for the comparison with the exhaustive search."""

import numpy as np
from scipy import stats

FITS = {
    "default": {},
    "unpenalised": {"penalty": "none"},
    "weak penalty": {"strength": 0.1},
    "strong penalty": {"strength": 2.1},
    "Jeffreys": {"penalty": "jeffreys"},
    "Jeffreys, published": {"penalty": "jeffreys", "information": "published"},
    "Jeffreys, alpha fixed": {"penalty": "jeffreys", "fixed": {"alpha": 0.5}},
    "Jeffreys, gamma fixed": {"penalty": "jeffreys", "fixed": {"gamma": -2.0}},
    "Jeffreys, beta fixed": {"penalty": "jeffreys", "fixed": {"beta": 1.0}},
    "alpha fixed": {"fixed": {"alpha": 0.5}},
    "alpha fixed high, unpenalised": {"penalty": "none", "fixed": {"alpha": 4.0}},
    "beta fixed": {"fixed": {"beta": 1.0}},
    "beta fixed, unpenalised": {"penalty": "none", "fixed": {"beta": 1.1}},
    "gamma fixed at 0": {"fixed": {"gamma": 0.0}},
    "gamma fixed high": {"fixed": {"gamma": 2.0}},
    "gamma fixed low": {"fixed": {"gamma": -4.0}},
    "gamma fixed low, unpenalised": {"penalty": "none", "fixed": {"gamma": -5.0}},
    "alpha and gamma fixed": {"fixed": {"alpha": 1.0, "gamma": -1.0}},
    "alpha and beta fixed": {"fixed": {"alpha": 0.3, "beta": 1.0}},
    "beta and gamma fixed": {"fixed": {"beta": 1.0, "gamma": 1.0}},
    "BS": {"model": "bs"},
    "BS, alpha fixed": {"model": "bs", "fixed": {"alpha": 3.0}},
    "BS, Jeffreys": {"model": "bs", "penalty": "jeffreys"},
    "GBS2": {"model": "gbs2"},
    "GBS2, alpha fixed": {"model": "gbs2", "fixed": {"alpha": 4.0}},
    "GBS2, beta fixed": {"model": "gbs2", "fixed": {"beta": 1.0}},
    "GBS2, nu fixed": {"model": "gbs2", "fixed": {"nu": 1.5}},
    "GBS2, alpha and nu fixed": {"model": "gbs2", "fixed": {"alpha": 5.0, "nu": 0.7}},
}


def _bbs(rng, n):
    alpha, gamma = 10 ** rng.uniform(-2, np.log10(5)), rng.uniform(-5, 5) * rng.choice([0.3, 1])
    t = (stats.norm.isf(rng.random(n) * stats.norm.sf(gamma)) - gamma) * rng.choice([-1, 1], n)
    return np.exp(2 * np.arcsinh(alpha * t / 2))


def _tied(rng, n):
    y = np.log(_bbs(rng, n))
    step = y.std() * rng.uniform(0.1, 1.2)
    return np.exp(np.round(y / step) * step)


def _with_outliers(rng, n):
    x = _tied(rng, n) if rng.random() < 0.3 else _bbs(rng, n)
    count = rng.integers(1, 3)
    x[:count] *= np.exp(rng.normal(size=count) * min(np.log(x).std() * rng.choice([4, 30]), 8))
    return x


def _mixture(rng, n):
    k = rng.integers(2, 5)
    which = rng.choice(k, n, p=rng.dirichlet(np.full(k, 2)))
    return np.exp(rng.normal(size=k)[which] + 10 ** rng.uniform(-2, -0.3, k)[which] * rng.normal(size=n))


FAMILIES = [
    *[_bbs] * 7,
    *[_tied, _with_outliers, _mixture] * 2,
    lambda rng, n: np.exp(
        np.arcsinh(10 ** rng.uniform(-1, 1.5) * rng.normal(size=n) / 2) / rng.uniform(0.3, 6)
    ),  # GBS2
    lambda rng, n: rng.weibull(rng.uniform(0.5, 10), n),
    lambda rng, n: rng.gamma(rng.uniform(0.3, 5), size=n),
    lambda rng, n: rng.lognormal(0, rng.uniform(0.05, 3), n),
    lambda rng, n: rng.uniform(rng.random(), 2, n),
    lambda rng, n: 1 + rng.pareto(rng.uniform(0.7, 4), n),
    lambda rng, n: np.exp(0.2 * rng.standard_t(3, n)),
]


def hard_samples(rng, count, n):
    """Rows from random families. One with fewer than three distinct values has no maximum, and is redrawn."""
    rows = []
    while len(rows) < count:
        x = FAMILIES[rng.integers(len(FAMILIES))](rng, n)
        if np.unique(x).size >= 3:
            rows.append(x)
    return np.array(rows)


WEIGHTINGS = [
    lambda rng, n: rng.integers(1, 6, n),
    lambda rng, n: rng.multinomial(2 * n, np.full(n, 1 / n)),  # some are 0
    lambda rng, n: rng.poisson(10 ** rng.uniform(0, 4), n),
    lambda rng, n: rng.geometric(10 ** rng.uniform(-3, -0.3), n),
    lambda rng, n: np.where(rng.random(n) < 0.15, 10 ** rng.integers(1, 6), 1),  # a few values outweigh the rest
    lambda rng, n: rng.exponential(10 ** rng.uniform(-0.7, 1.5), n),
    lambda rng, n: 10 ** rng.uniform(-8, 2, n),
]


def hard_weights(rng, x):
    """Counts and real weights, from tiny to huge. Each row keeps three distinct values, and a total of 1 or more."""
    rows = []
    while len(rows) < len(x):
        weights = WEIGHTINGS[rng.integers(len(WEIGHTINGS))](rng, x.shape[1])
        if np.unique(x[len(rows), weights > 0]).size >= 3 and weights.sum() >= 1:
            rows.append(weights)
    return np.array(rows, float)
