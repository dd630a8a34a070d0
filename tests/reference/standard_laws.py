"""The built-in laws that Newton's method fits, in SciPy alone, and a many-start search for their maxima."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats


class StudentBS:
    def __init__(self, alpha, beta, nu):
        self.alpha, self.beta, self.t = alpha, beta, stats.t(nu)

    def standardise(self, x):
        return (np.sqrt(x / self.beta) - np.sqrt(self.beta / x)) / self.alpha

    def logpdf(self, x):
        return self.t.logpdf(self.standardise(x)) + np.log(
            (x + self.beta) / (2 * self.alpha * x * np.sqrt(x * self.beta))
        )

    def logsf(self, x):
        return self.t.logsf(self.standardise(x))

    def logcdf(self, x):
        return self.t.logcdf(self.standardise(x))

    def ppf(self, p):
        return self.beta * np.exp(2 * np.arcsinh(self.alpha * self.t.ppf(p) / 2))


def generalised_gamma(scale, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=scale * (q * q) ** (sigma / q))


def _gamma_terms(y, log_shape, log_scale):
    return np.exp(log_shape) * (y - log_scale) - np.exp(y - log_scale) - special.gammaln(np.exp(log_shape)) - y


def _generalised_gamma_terms(y, log_scale, log_sigma, q):
    q = np.where(np.abs(q) < 1e-3, 1e-3, q)  # nearer to 0, these terms cancel
    u = q * (y - log_scale) * np.exp(-log_sigma)
    return np.log(np.abs(q)) + (u - np.exp(u) - np.log(q * q)) / q**2 - special.gammaln(q**-2) - log_sigma - y


def _log_logistic_terms(y, log_shape, log_scale):
    z = np.exp(log_shape) * (y - log_scale)
    return z - 2 * np.logaddexp(0, z) + log_shape - y


def _student_bs_terms(y, log_alpha, log_beta, log_nu):
    half, nu = (y - log_beta) / 2, np.exp(log_nu)
    t = 2 * np.sinh(half) * np.exp(-log_alpha)
    of_t = -(nu + 1) / 2 * np.log1p(t * t / nu) - log_nu / 2 - special.betaln(nu / 2, 0.5)
    return of_t + np.log(np.cosh(half)) - log_alpha - y


def _beta_terms(y, logit_mu, log_phi):
    a, b = special.expit(logit_mu) * np.exp(log_phi), special.expit(-logit_mu) * np.exp(log_phi)
    return (a - 1) * special.log_expit(y) + (b - 1) * special.log_expit(-y) - special.betaln(a, b)


class Case(NamedTuple):
    scipy: Callable  # from the parameters, a frozen law
    example: tuple[float, ...]
    terms: Callable  # the log-density, from the data and the parameters on the real line
    to_line: Callable = np.log


CASES = {
    "exponential": Case(lambda scale: stats.expon(scale=scale), (2.0,), lambda y, s: -np.exp(y - s) - s),
    "gamma": Case(lambda shape, scale: stats.gamma(shape, scale=scale), (2.5, 2.0), _gamma_terms),
    "generalised-gamma": Case(generalised_gamma, (2.0, 0.6, -0.7), _generalised_gamma_terms),
    "log-logistic": Case(lambda shape, scale: stats.fisk(shape, scale=scale), (6.0, 2.0), _log_logistic_terms),
    "student-bs": Case(StudentBS, (0.5, 2.0, 9.0), _student_bs_terms),
    "normal": Case(
        stats.norm,
        (-1.0, 2.0),
        lambda y, mu, s: -((y - mu) ** 2 * np.exp(-2 * s) + np.log(2 * np.pi)) / 2 - s,
        np.asarray,
    ),
    "beta": Case(lambda mu, phi: stats.beta(mu * phi, (1 - mu) * phi), (0.3, 7.0), _beta_terms, special.logit),
}


def maximum(name, x, starts=12):
    """The highest log-likelihood that L-BFGS-B reaches from random starts."""
    case, rng = CASES[name], np.random.default_rng(0)
    y, size = case.to_line(x), len(case.example)
    shifts = 1e-6 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def loss(z):
        with np.errstate(all="ignore"):
            values = -case.terms(y, *(z + shifts).T[:, :, None]).sum(1)
        values = np.where(np.abs(values) < 1e100, values, 1e100)
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / 2e-6

    options = {"jac": True, "method": "L-BFGS-B", "bounds": [(-14, 14)] * size, "options": {"ftol": 1e-12}}
    return -min(optimize.minimize(loss, rng.uniform(-2, 2, size), **options).fun for _ in range(starts))
