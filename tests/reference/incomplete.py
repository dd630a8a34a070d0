"""The incomplete gamma and beta functions in mpmath, on the log scale, with their derivatives.

mpmath's own are slow, or fail to converge, at large shapes. So these are the textbook series, whose terms are all
positive, with enough digits to find a tail of 1e-200 by subtraction.
"""

import itertools

import mpmath as mp
import numpy as np
from scipy import special

DIGITS = 330
STEP = mp.mpf(10) ** -25


def _sum_of_terms(ratio):
    total = term = mp.mpf(1)
    for k in itertools.count():
        term *= ratio(k)
        total += term
        if term < total * mp.eps:
            return total


def gamma_tails(a, x):
    lower = mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1)) * _sum_of_terms(lambda k: x / (a + 1 + k))
    return mp.log(lower), mp.log1p(-lower)


def beta_tails(a, b, x):
    if x > 0.5:
        return beta_tails(b, a, 1 - x)[::-1]
    log_front = a * mp.log(x) + b * mp.log1p(-x) + mp.loggamma(a + b) - mp.loggamma(a + 1) - mp.loggamma(b)
    lower = mp.exp(log_front) * _sum_of_terms(lambda k: x * (a + b + k) / (a + 1 + k))
    return mp.log(lower), mp.log1p(-lower)


def with_derivatives(tails, point):
    """Both tails' values, gradients and Hessians in the arguments, by central differences."""
    size = len(point)
    with mp.workdps(DIGITS):
        steps = [STEP * value for value in point]
        unit = np.eye(size, dtype=int)

        def at(moves):
            return np.array(tails(*(mp.mpf(v) + int(m) * h for v, m, h in zip(point, moves, steps, strict=True))))

        middle = at(0 * unit[0])
        up, down = [at(move) for move in unit], [at(-move) for move in unit]
        gradient = [(up[i] - down[i]) / (2 * steps[i]) for i in range(size)]
        hessian = np.empty((size, size, 2), object)
        for i in range(size):
            hessian[i, i] = (up[i] - 2 * middle + down[i]) / steps[i] ** 2
            for j in range(i):
                both = at(unit[i] + unit[j]) - up[i] - up[j] + middle
                hessian[i, j] = hessian[j, i] = both / (steps[i] * steps[j])
    return middle.astype(float), np.array(gradient).astype(float).T, np.moveaxis(hessian.astype(float), -1, 0)


def gamma_points(shapes, shares):
    """At each tail probability on both sides, as far as a float can hold x, and on both sides of x = shape + 1.5."""
    points = []
    for a in shapes:
        values = [*special.gammaincinv(a, shares), *special.gammainccinv(a, shares), a + 1.499, a + 1.501]
        points += [(a, x) for x in values if x > 1e-140]
    return points


def beta_points(shapes, shares):
    points = []
    for a, b in itertools.product(shapes, repeat=2):
        turn = (a + 1) / (a + b + 2)
        values = [
            *special.betaincinv(a, b, shares),
            *special.betainccinv(a, b, shares),
            turn * (1 - 1e-9),
            turn * (1 + 1e-9),
        ]
        points += [(a, b, x) for x in values if 1e-140 < x < 1 - 1e-15]
    return points
