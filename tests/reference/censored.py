"""The censored likelihoods in NumPy and SciPy, and their maxima by grids and the simplex method alone."""

import numpy as np
from scipy import optimize, special

from tests.reference.exhaustive import LOG_SQRT_2PI, gamma_parts
from tests.reference.scenarios import FITS, hard_samples

CENSORED_FITS = {name: options for name, options in FITS.items() if "Jeffreys" not in name}


def hard_censored_samples(rng, count, n):
    """Censored at one time, at random or by early withdrawals, by up to 90%. Each keeps three distinct failures."""
    rows = []
    while len(rows) < count:
        (x,), share = hard_samples(rng, 1, n), rng.uniform(0.05, 0.9)
        schemes = (
            np.quantile(x, 1 - share),
            np.quantile(x, rng.random(n) ** (2 * share)),
            np.where(rng.random(n) < share, x * rng.random(n), np.inf),
        )
        limit = schemes[rng.integers(3)]
        if np.unique(x[x <= limit]).size >= 3 and (x > limit).any():
            rows.append((np.minimum(x, limit), x > limit))
    return tuple(map(np.array, zip(*rows, strict=True)))


class CensoredLikelihood:
    def __init__(self, x, censored, model="bbs", penalty=None, strength=1.0, fixed=None):
        self.failures, (self.times, self.counts) = x[~censored], np.unique(x[censored], return_counts=True)
        self.gbs2, self.strength, self.top = model == "gbs2", strength, x.max()
        self.penalised = model == "bbs" and penalty != "none"
        fixed = ({"gamma": 0.0} if model == "bs" else {}) | (fixed or {})
        self.fixed = [fixed.get(name) for name in ("alpha", "beta", "nu" if self.gbs2 else "gamma")]

    def at(self, alpha, beta, third=0.0):
        alpha, beta, third = (np.array(v, float)[..., None] for v in np.broadcast_arrays(alpha, beta, third))
        nu, gamma = (third, 0 * third) if self.gbs2 else (0.5, third)
        with np.errstate(all="ignore"):
            log_mass, _, q = gamma_parts(gamma)

            def log_kernel(t):  # less log(Phi(-gamma)), in a form that does not cancel
                return -np.where(gamma > 0, t * (t / 2 + gamma), (t + gamma) ** 2 / 2) - log_mass - np.log(2)

            z, z_censored = nu * np.log(self.failures / beta), nu * np.log(self.times / beta)
            density = log_kernel(2 * np.abs(np.sinh(z)) / alpha) - LOG_SQRT_2PI
            density += np.logaddexp(z, -z) + np.log(nu / (alpha * self.failures))
            t = 2 * np.abs(np.sinh(z_censored)) / alpha
            far = log_kernel(t) + np.log(special.erfcx((t + gamma) / 2**0.5) / 2)
            tail = np.where(gamma > 0, far, special.log_ndtr(-t - gamma) - log_mass - np.log(2))
            value = density.sum(-1) + np.where(z_censored > 0, tail, np.log1p(-np.exp(tail))) @ self.counts
            penalty = (q + np.log1p(alpha**2) / 2)[..., 0] ** self.strength if self.penalised else 0
        return np.nan_to_num(value - penalty, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def _placed(self, log_beta, spread, shape):
        """The objective in coordinates in which its ridges are nearly straight."""
        beta, third = self.fixed[1] or np.exp(np.clip(log_beta, -60, 60)), self.fixed[2]
        y = np.log(self.failures / np.asarray(beta)[..., None])
        with np.errstate(all="ignore"):
            if self.gbs2:
                third = third or np.exp(np.clip(shape, -9, 6)) / np.log(self.top / self.failures.min())
                alpha = np.sqrt(np.mean((2 * np.sinh(np.asarray(third)[..., None] * y)) ** 2, axis=-1))
            else:
                third = np.sinh(np.clip(shape, -15, 10)) if third is None else third
                alpha = np.mean(2 * np.abs(np.sinh(y / 2)), axis=-1) * np.exp(np.arcsinh(third / 2))
            return self.at(self.fixed[0] or alpha * np.exp(spread), beta, third)

    def maximum(self):
        y = np.log(np.unique(np.append(self.failures, self.top)))
        span, outward = np.ptp(y), np.geomspace(0.03 * min(np.ptp(y), 1), 30, 10)
        places = np.r_[y, (y[1:] + y[:-1]) / 2, np.linspace(y[0], y[-1], 20), y[0] - outward, y[-1] + outward]
        places = np.unique(places)[:, None] if self.fixed[1] is None else np.zeros((1, 1))

        # At every beta, a grid in the other two that moves to its best point, and shrinks once that is inside it.
        pattern = np.stack(np.meshgrid(*[np.arange(-2, 3)] * 2)).reshape(2, 1, -1)
        centre, step = np.zeros((2, len(places), 1)), np.full((len(places), 1), 1.5)
        for _ in range(22):
            grid = centre + step * pattern * np.array([0.5, 1])[:, None, None]
            values = self._placed(places + 0 * grid[0], *grid) - 1e-12 * np.abs(pattern).sum(0)
            best = values.argmax(1)
            centre = np.take_along_axis(grid, best[None, :, None], axis=2)
            step *= np.where(np.abs(pattern[:, 0, best]).max(0) == 2, 0.9, 0.5)[:, None]

        found, scale = values.max(), np.array([span / len(y), 0.05, 0.2])
        for index in np.argsort(-values.max(1))[:4]:
            start = np.r_[places[index], centre[:, index, 0]]
            for moves in (np.array([0, 1, 1]), 1):  # on a kink, and then away from it
                result = optimize.minimize(
                    lambda v, start=start, moves=moves: -max(self._placed(*(start + v * scale * moves)), -1e300),
                    np.zeros(3),
                    method="Nelder-Mead",
                    options={"initial_simplex": np.eye(4, 3) / 2, "xatol": 1e3, "fatol": 1e-9, "maxfev": 400},
                )
                start, found = start + result.x * scale * moves, max(found, -result.fun)
        return found
