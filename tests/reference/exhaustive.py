"""The penalised likelihoods in NumPy and SciPy, and their maxima by grids and golden sections alone.

Samples are rows. No derivative of a likelihood is used, so this search shares no idea with the package's.
"""

import numpy as np
from scipy import special

GOLDEN = (5**0.5 - 1) / 2
LOG_SQRT_2PI = np.log(2 * np.pi) / 2
LAGUERRE = special.roots_laguerre(24)
LEGENDRE = special.roots_legendre(48)


def maximise(f, grid, peaks=1, steps=30):
    """The largest f along the last axis of a sorted grid, after a golden section beside each of its best peaks.

    A peak's two neighbouring cells are searched apart if peaks > 1, since f may have a kink at a grid point.
    """
    values = np.nan_to_num(f(grid), nan=-np.inf, neginf=-np.inf)
    padded = np.pad(values, [(0, 0)] * (grid.ndim - 1) + [(1, 1)], constant_values=-np.inf)
    is_peak = (values > padded[..., :-2]) & (values >= padded[..., 2:])
    top = np.argsort(np.where(is_peak, -values, np.inf), axis=-1)[..., :peaks]
    left, at, right = (np.take_along_axis(grid, np.clip(top + i, 0, grid.shape[-1] - 1), -1) for i in (-1, 0, 1))
    a, b = (left, right) if peaks == 1 else (np.concatenate([left, at], -1), np.concatenate([at, right], -1))
    c = a + GOLDEN * (b - a)
    fc = f(c)
    for _ in range(steps):  # c is the best so far, and lies nearer to b than to a
        d = b + GOLDEN * (a - b)
        fd = f(d)
        better = fd > fc
        a, b, c, fc = np.where(better, a, b), np.where(better, c, d), np.where(better, d, c), np.fmax(fc, fd)
    return np.fmax(values.max(-1), np.fmax.reduce(fc, -1))


def gamma_parts(gamma):
    """log(Phi(-gamma)) + max(gamma, 0)^2 / 2, E abs(T), and Q_gamma."""
    gamma = np.asarray(gamma, float)
    scaled = special.erfcx(np.abs(gamma) / 2**0.5) / 2
    log_mass = np.where(gamma > 0, np.log(scaled), np.log1p(-scaled * np.exp(-(gamma**2) / 2)))
    omega = np.exp(-(np.minimum(gamma, 0) ** 2) / 2 - LOG_SQRT_2PI - log_mass)
    mean, q = omega - gamma, -np.log1p((gamma - omega) * omega * (3 + gamma * (gamma - omega)) / 2) / 2
    if (far := gamma > 4).any():  # where the closed forms cancel, integrate over s = gamma abs(T)
        s, g = LAGUERRE[0], gamma[far]
        m0, *sums = np.inner(np.vander(s, 5, increasing=True).T * LAGUERRE[1], np.exp(-np.outer(0.5 / g**2, s * s)))
        m1, m2, m3, m4 = sums / m0
        mean[far] = m1 / g
        q[far] = 3 * np.log(g) - np.log(((m2 - m1**2) * (m4 - m2**2) - (m3 - m1 * m2) ** 2) / 2) / 2
    return log_mass, mean, q


def penalty_in_alpha(gamma, parts, model, penalty, strength, information):
    """The penalty at beta = 1, as a function of alpha."""
    _, mean, q = parts
    if penalty == "none":
        return np.zeros_like
    if penalty == "modified-jeffreys":
        return lambda alpha: (q + np.log1p(alpha**2) / 2) ** strength
    g, v = gamma[..., None], (LEGENDRE[0] + 1) / 2
    low, high = np.maximum(-g - 7, 0), np.where(g > 0, 50 / (g + np.sqrt(g * g + 50)), 7 - g)
    t = low + (high - low) * v**2
    mass = LEGENDRE[1] * v * np.exp(-np.where(g > 0, t * (t / 2 + g), (t + g) ** 2 / 2))
    mass /= mass.sum(-1, keepdims=True)
    kink = gamma * (mean + gamma) if information == "fisher" else 0

    def jeffreys(alpha):
        inverse_square = 0.5 - np.sum(mass / (4 + (alpha[..., None] * t) ** 2), -1)  # E (X + 1)^-2
        k_bb = inverse_square + (1 + kink) / alpha**2 - gamma * mean / 4
        return (q if model == "bbs" else 0) + np.log(alpha) - np.log(2 * k_bb) / 2

    return jeffreys


class Likelihood:
    """The objective of ``bbsjax.fit`` for the rows of x, under the same options."""

    def __init__(self, x, model="bbs", penalty="auto", strength=1.0, fixed=None, weights=None, information="fisher"):
        self.y = np.log(x)
        self.centre = np.median(x, axis=1, keepdims=True)
        self.z = self.log_ratio(x)
        weights = np.ones_like(x) if weights is None else weights
        self.n = weights.sum(1)
        self.share = weights / self.n[:, None]
        self.model, self.fixed = model, dict(fixed or {}, **({"gamma": 0.0} if model == "bs" else {}))
        self.penalty = ("modified-jeffreys" if model == "bbs" else "none") if penalty == "auto" else penalty
        self.options = model, self.penalty, strength, information

    def log_ratio(self, x):
        near = np.abs(x - self.centre) < self.centre / 2
        return np.where(near, np.log1p(np.where(near, x - self.centre, 0) / self.centre), np.log(x / self.centre))

    def mean(self, values):
        return np.einsum("r...n,rn->r...", values, self.share)

    def offsets(self, s):
        return self.z.reshape(len(s), *[1] * (s.ndim - 1), -1) - s[..., None]

    def total(self, per_observation):
        return self.n * (per_observation - self.mean(self.y))

    @np.errstate(all="ignore")
    def at(self, alpha, beta, third=None):
        """The objective at one set of finite parameters for each row."""
        s = self.log_ratio(beta[:, None])
        if self.model == "gbs2":
            return self.total(self.gbs2(third[:, None], s, np.log(alpha)[:, None])[:, 0])
        gamma = np.zeros_like(alpha) if third is None else third
        return self.total(self.bbs(s, gamma[:, None, None], alpha[:, None, None])[:, 0])

    @np.errstate(all="ignore")
    def maximum(self):
        """The highest objective found in each row, limits included."""
        if self.model == "gbs2":
            return self.total(self.gbs2_maximum())
        if "beta" in self.fixed:
            return self.total(self.bbs(self.log_ratio(np.full_like(self.centre, self.fixed["beta"])))[:, 0])
        z = np.sort(self.z, axis=1)
        low, high = z[:, :1], z[:, -1:]
        parts = max(2, 120 // z.shape[1])
        cuts = z[:, :-1, None] + np.diff(z)[..., None] * np.arange(parts) / parts
        grid = [cuts.reshape(len(z), -1), low + (high - low) * np.linspace(0, 1, 41)]
        if self.penalty != "jeffreys":
            reach = (high - low) / 100 * (5000 / (high - low)) ** np.linspace(0, 1, 20)
            grid += [low - reach, high + reach]
        grid = np.sort(np.concatenate(grid, axis=1), axis=1)
        # Tied points would leave a peak with a neighbouring cell of no width.
        tied = np.diff(grid, prepend=-np.inf) <= 1e-14 * (high - low)
        grid = np.sort(np.where(tied, low + (high - low) * np.random.default_rng(0).random(grid.shape), grid), axis=1)
        return self.total(maximise(self.bbs, grid, peaks=3, steps=32))

    def bbs(self, s, gamma=None, alpha=None):
        """The objective over n at log(beta / centre) = s, maximised over whatever is neither given nor fixed."""
        half = self.offsets(s) / 2
        distance = 2 * np.abs(np.sinh(half))
        mean = self.mean(distance)
        spread = (self.mean((distance - mean[..., None]) ** 2) / mean**2)[..., None]
        n = self.n[:, None, None]
        rest = self.mean(np.log(4 + distance**2)) / 2 - np.log(4)
        if self.penalty == "jeffreys":
            rest -= (s + np.log(self.centre)) / n[..., 0]
        alpha, mean = self.fixed.get("alpha") if alpha is None else alpha, mean[..., None]

        def given_gamma(gamma):
            parts = gamma_parts(gamma)
            penalty = penalty_in_alpha(gamma, parts, *self.options)

            def solve(c):  # b = mean / alpha, at which the likelihood's slope in log(alpha) is c - 1
                root = np.sqrt(gamma**2 + 4 * (1 + spread) * c) + np.abs(gamma)
                return np.where(gamma > 0, 2 * c / root, root / (2 + 2 * spread))

            b = solve(1.0) if alpha is None else mean / alpha + 0 * gamma
            for _ in range(3 if alpha is None and self.penalty != "none" else 0):
                b = solve(1 + (penalty(1.0001 * mean / b) - penalty(0.9999 * mean / b)) / (2e-4 * n))
            square = spread * b * b + np.where(gamma > 0, b * (b + 2 * gamma), (b + gamma) ** 2)
            return np.log(b / mean) - square / 2 - parts[0] - LOG_SQRT_2PI - penalty(mean / b) / n

        gamma = self.fixed.get("gamma") if gamma is None else gamma
        if gamma is not None:
            return rest + given_gamma(gamma + 0 * mean)[..., 0]
        b = mean / (alpha or mean)
        low, high = -np.arcsinh(2 * np.maximum(b, spread**-0.5) + 3), np.arcsinh(np.maximum(3 / b, 1000))
        best = maximise(lambda q: given_gamma(np.sinh(q)), low + (high - low) * np.linspace(0, 1, 16), steps=28)
        if alpha is not None:  # the peak is too sharp for that grid if gamma is far below 0
            best = np.maximum(best, given_gamma(-b)[..., 0])
        elif self.penalty == "none":
            best = np.maximum(best, -np.log(mean[..., 0]) - 1)
        return rest + best

    def gbs2(self, nu, s, log_alpha=None):
        size = np.abs(nu[..., None] * self.offsets(s))
        top = size.max(-1)
        decay = np.expm1(-2 * size)
        log_square = 2 * top + np.log(self.mean((np.exp(size - top[..., None]) * decay) ** 2))
        if log_alpha is None:
            log_alpha = np.log(self.fixed["alpha"]) if "alpha" in self.fixed else log_square / 2
        jacobian = np.log(nu) - log_alpha + self.mean(size + np.log(2 + decay))
        return jacobian - np.exp(log_square - 2 * log_alpha) / 2 - LOG_SQRT_2PI

    def gbs2_maximum(self):
        low, high = self.z.min(1)[:, None], self.z.max(1)[:, None]
        middle, half = (high + low) / 2, (high - low) / 2
        s = self.log_ratio(np.full_like(low, self.fixed["beta"])) if "beta" in self.fixed else None
        alpha = self.fixed.get("alpha")

        def given_nu(log_nu):
            nu = np.exp(log_nu)
            if s is not None:
                return self.gbs2(nu, s + 0 * nu)
            reach = np.minimum(half, 5 / nu) if alpha is None else np.minimum(half, 5 / nu) + np.arcsinh(alpha) / nu
            grid = middle[..., None] + reach[..., None] * np.linspace(-1, 1, 7 if alpha is None else 21)
            return maximise(lambda s: self.gbs2(nu[..., None], s), grid, peaks=1 if alpha is None else 2, steps=22)

        if "nu" in self.fixed:
            return given_nu(np.log(self.fixed["nu"]) + 0 * low)[:, 0]
        size = half if s is None else np.abs(self.z - s).max(1, keepdims=True)
        ladder = np.concatenate([np.linspace(-4, -1.5, 4), np.linspace(-1, 3, 21), np.linspace(4, 20, 12)])
        grid = ladder + np.log(min(alpha or 1, 1) / size)
        best = maximise(given_nu, grid, peaks=2, steps=20)
        if alpha is None:
            variance = self.mean((self.z - (self.mean(self.z)[:, None] if s is None else s)) ** 2)
            best = np.maximum(best, -np.log(variance) / 2 - 0.5 - LOG_SQRT_2PI)
        return best
