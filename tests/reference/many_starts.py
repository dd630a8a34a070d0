"""The models of ``users_models`` again, in NumPy and SciPy alone, and a many-start search for their maxima.

Each objective takes a sample of geometric mean 1, and parameters on the real line as columns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

STEP = 1e-6  # of the central differences


def _bs(x, log_alpha, log_beta):
    """T, and the log of its slope."""
    half = (np.log(x) - log_beta) / 2
    return 2 * np.sinh(half) * np.exp(-log_alpha), np.log(np.cosh(half) / x) - log_alpha


def _normal(t):
    return -(t * t + np.log(2 * np.pi)) / 2


def weibull(x, log_shape, log_life):
    z = np.exp(log_shape) * (np.log(x) - log_life)
    return log_shape - np.log(x) + z - np.exp(z)


def gamma(x, log_shape, log_rate):
    shape = np.exp(log_shape)
    return shape * log_rate + (shape - 1) * np.log(x) - np.exp(log_rate) * x - special.gammaln(shape)


def skew_bs(x, log_alpha, log_beta, asinh_lam):
    t, slope = _bs(x, log_alpha, log_beta)
    return np.log(2) + _normal(t) + special.log_ndtr(np.sinh(asinh_lam) * t) + slope


def heavy_bs(x, log_alpha, log_beta, log_nu):
    (t, slope), nu = _bs(x, log_alpha, log_beta), np.exp(log_nu)
    return np.log(special.poch(nu / 2, 0.5) / np.sqrt(np.pi * nu)) - (nu + 1) / 2 * np.log1p(t * t / nu) + slope


def two_bs(x, logit, *shapes):
    (t, first), (u, second) = _bs(x, *shapes[:2]), _bs(x, *shapes[2:])
    return np.logaddexp(special.log_expit(logit) + _normal(t) + first, special.log_expit(-logit) + _normal(u) + second)


def skew_log_laplace(x, log_mode, log_left, log_right):
    y = np.log(x) - log_mode
    return np.minimum(np.exp(log_left) * y, -np.exp(log_right) * y) - np.logaddexp(-log_left, -log_right) - np.log(x)


def burr(x, log_c, log_k, log_scale):
    z = np.exp(log_c) * (np.log(x) - log_scale)
    return log_c + log_k - np.log(x) - np.logaddexp(0, -z) - np.exp(log_k) * np.logaddexp(0, z)


def ridge_bbs(x, log_alpha, log_beta, gamma):
    t, slope = _bs(x, log_alpha, log_beta)
    penalty = gamma**2 / 10 + np.log1p(np.exp(2 * log_alpha)) / 2
    return _normal(np.abs(t) + gamma) - np.log(2) - special.log_ndtr(-gamma) + slope - penalty / x.size


def tilted_weibull(x, log_shape, log_scale, log_tilt):
    z = np.exp(log_shape) * (np.log(x) - log_scale)
    u = np.exp(z)
    return log_tilt + log_shape + z - np.log(x) - u - 2 * np.log(np.exp(log_tilt - u) - np.expm1(-u))


def power_lognormal(x, log_sigma, log_scale, log_power):
    t = (np.log(x) - log_scale) * np.exp(-log_sigma)
    # The hazard, by a form that keeps its digits where the density and the tail are both tiny.
    log_hazard = np.where(
        t > 0, np.log(np.sqrt(2 / np.pi) / special.erfcx(t / np.sqrt(2))), _normal(t) - special.log_ndtr(-t)
    )
    return log_power - log_sigma - np.log(x) + log_hazard + np.exp(log_power) * special.log_ndtr(-t)


def sinh_arcsinh(x, log_sigma, log_scale, skew, log_tails):
    y = (np.log(x) - log_scale) * np.exp(-log_sigma)
    w = np.exp(log_tails) * np.arcsinh(y) - skew
    return _normal(np.sinh(w)) + np.log(np.cosh(w) / np.hypot(1, y) / x) + log_tails - log_sigma


def makeham(x, log_accidents, log_ageing, log_scale):
    t = x * np.exp(-log_scale)
    log_hazard = np.logaddexp(log_accidents, log_ageing + t) - log_scale
    return log_hazard - np.exp(log_accidents) * t - np.exp(log_ageing) * np.expm1(t)


def stacy(x, log_power, log_scale, log_shape):
    z = np.exp(log_power) * (np.log(x) - log_scale)
    return log_power - np.log(x) + np.exp(log_shape) * z - np.exp(z) - special.gammaln(np.exp(log_shape))


def hjorth(x, log_early, log_wear, log_scale):
    t = x * np.exp(-log_scale)
    log_hazard = np.logaddexp(log_early - np.log1p(t), log_wear + np.log(t)) - log_scale
    return log_hazard - np.exp(log_early) * np.log1p(t) - np.exp(log_wear) * t**2 / 2


def _draw_hjorth(rng, n):
    early = np.expm1(rng.exponential(size=n) / rng.uniform(0.2, 1))
    return np.minimum(early, np.sqrt(2 * rng.exponential(size=n) / np.exp(rng.uniform(-4, 0))))


def _draw_makeham(rng, n):
    by_ageing = np.log1p(rng.exponential(size=n) / np.exp(rng.uniform(-5, -1)))
    return np.minimum(by_ageing, rng.exponential(size=n) / rng.uniform(0.02, 0.3))


def _draw_tilted_weibull(rng, n):
    odds = np.exp(rng.uniform(-2, 2) + rng.logistic(size=n))
    return np.log1p(odds) ** (1 / rng.uniform(0.7, 4))


def _draw_sinh_arcsinh(rng, n):
    y = np.sinh((np.arcsinh(rng.normal(size=n)) + rng.uniform(-0.7, 0.7)) / rng.uniform(0.6, 1.3))
    return np.exp(rng.uniform(0.2, 0.6) * y)


def _lives(t, alpha):
    return np.exp(2 * np.arcsinh(alpha * t / 2))


def _draw_two_bs(rng, n):
    first = rng.random(n) < rng.uniform(0.25, 0.75)
    lives = _lives(rng.normal(size=n), np.where(first, *rng.uniform(0.15, 0.35, 2)))
    return lives * np.where(first, 1, rng.uniform(2.5, 5))


def _draw_bbs(rng, n):
    gamma = rng.uniform(-2, 1)
    distance = stats.truncnorm.rvs(gamma, np.inf, size=n, random_state=rng) - gamma
    return _lives(distance * rng.choice([-1, 1], n), rng.uniform(0.2, 1))


class Case(NamedTuple):
    terms: Callable
    roles: str  # a letter for each parameter, from RANGES
    draw: Callable  # one sample, at parameters that are random too
    starts: int = 20
    has_ridge: bool = False  # whether a supremum can lie along a ridge that no search follows to its end


# Where the starts are drawn, given the logs of the sample. A likelihood with one maximum needs few of them.
RANGES = {
    "w": lambda y: np.log(y.std()) + np.array([-1.5, 1]),  # the log of a width
    "r": lambda y: -np.log(y.std()) + np.array([-1, 1.5]),  # the log of a rate, or of a Weibull's shape
    "s": lambda y: (y[0], y[-1]),  # the log of a scale
    "k": lambda y: (y[0], y[-1]),  # the same, with a kink at each value
    "f": lambda y: (-4, 4),  # anything else, far
    "n": lambda y: (-2, 2),  # or near
}
CASES = {
    "MyWeibull": Case(weibull, "rs", lambda rng, n: rng.weibull(rng.uniform(0.5, 5), n), starts=4),
    "Gamma": Case(gamma, "ff", lambda rng, n: rng.gamma(rng.uniform(0.5, 20), size=n), starts=4),
    "SkewBS": Case(
        skew_bs,
        "wsf",
        lambda rng, n: _lives(stats.skewnorm.rvs(rng.uniform(-5, 5), size=n, random_state=rng), rng.uniform(0.2, 1.5)),
    ),
    "HeavyBS": Case(heavy_bs, "wsf", lambda rng, n: _lives(rng.standard_t(rng.uniform(2, 12), n), rng.uniform(0.2, 1))),
    "TwoBS": Case(two_bs, "nwsws", _draw_two_bs, starts=40),
    "SkewLogLaplace": Case(
        skew_log_laplace,
        "krr",
        lambda rng, n: np.exp(rng.uniform(0.2, 0.6, 2) * [1, -1] @ rng.exponential(size=(2, n))),
    ),
    "Burr": Case(
        burr, "rfs", lambda rng, n: stats.burr12.rvs(rng.uniform(1, 5), rng.uniform(0.7, 4), size=n, random_state=rng)
    ),
    "ridge": Case(ridge_bbs, "wkn", _draw_bbs),
    "TiltedWeibull": Case(tilted_weibull, "rsf", _draw_tilted_weibull),
    "PowerLognormal": Case(
        power_lognormal,
        "wsf",
        lambda rng, n: stats.powerlognorm.rvs(
            np.exp(rng.uniform(-1, 2)), rng.uniform(0.2, 1), size=n, random_state=rng
        ),
        has_ridge=True,
    ),
    "SinhArcsinh": Case(sinh_arcsinh, "wsnn", _draw_sinh_arcsinh, has_ridge=True),
    "Makeham": Case(makeham, "ffs", _draw_makeham),
    "Hjorth": Case(hjorth, "ffs", _draw_hjorth),
    "Stacy": Case(
        stacy, "rsn", lambda rng, n: rng.gamma(rng.uniform(0.5, 4), size=n) ** (1 / rng.uniform(0.7, 3)), has_ridge=True
    ),
}


def samples(name, count, n=50, seed=0):
    """The first samples are the same whatever the count."""
    return np.array([CASES[name].draw(np.random.default_rng([n, row, seed]), n) for row in range(count)])


def maximum(name, x):
    """The highest objective that L-BFGS-B reaches, and where. With kinks, it searches every gap between values.

    A mixture's run is discarded if it ends on a spike, with a component under a thousandth as wide as the sample.
    """
    case, rng, unit = CASES[name], np.random.default_rng(0), stats.gmean(x)
    x = np.sort(x) / unit
    y, size = np.log(x), len(case.roles)
    shifts = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def loss(z):
        with np.errstate(all="ignore"):
            values = -case.terms(x, *(z + shifts).T[:, :, None]).sum(1)
        values = np.where(np.abs(values) < 1e100, values, 1e100)
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * STEP)

    kinks, ends = np.unique(y), []
    for run in range(len(kinks) + 1 if "k" in case.roles else case.starts):
        z, bounds = np.array([rng.uniform(*RANGES[role](y)) for role in case.roles]), np.tile([-16.0, 16.0], (size, 1))
        if (place := case.roles.find("k")) >= 0:
            bounds[place] = np.r_[-16, kinks, 16][run : run + 2] + np.array([STEP, -STEP])
            bounds[place], z[place] = np.sort(bounds[place]), kinks[max(run - 1, 0)]
        options = {"ftol": 1e-12, "gtol": 1e-5, "maxfun": 300}
        end = optimize.minimize(loss, z.clip(*bounds.T), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if name != "TwoBS" or (end.x[[1, 3]].min() > np.log(y.std() / 1000) and np.abs(end.jac).max() < 0.1):
            ends.append(end)
    best = min(ends, key=lambda end: end.fun)
    return -best.fun - x.size * np.log(unit), best.x
