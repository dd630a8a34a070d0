"""The maximum of any log-likelihood in NumPy, and its standard errors by differences."""

import numpy as np
from scipy import optimize


def maximised(loglik, start):
    with np.errstate(all="ignore"):
        options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 10_000}
        return optimize.minimize(lambda theta: -loglik(theta), start, method="Nelder-Mead", options=options)


def standard_errors(loglik, theta):
    steps = np.diag(1e-4 * np.maximum(np.abs(theta), 0.1))

    def second(first, other):
        corners = [i * j * loglik(theta + i * first + j * other) for i in (1, -1) for j in (1, -1)]
        return sum(corners) / (4 * first.sum() * other.sum())

    return np.sqrt(np.diag(np.linalg.inv([[-second(first, other) for other in steps] for first in steps])))


def of_bounds(law, lower, upper, entry=-np.inf):
    """The log-likelihood of a frozen SciPy law for values between bounds."""
    with np.errstate(all="ignore"):
        terms = np.where(lower == upper, law.logpdf(lower), np.log(law.sf(np.maximum(lower, entry)) - law.sf(upper)))
    return np.sum(terms - law.logsf(entry))
