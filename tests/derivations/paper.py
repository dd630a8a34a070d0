"""The formulas of Fonseca & Cribari-Neto (2018), as printed or with their corrections."""

from math import comb

import numpy as np
from scipy import integrate
from scipy.special import ndtr


def phi(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def standardise(x, alpha, beta):
    return (np.sqrt(x / beta) - np.sqrt(beta / x)) / alpha


def cdf(x, alpha, beta, gamma, corrected):
    t = standardise(x, alpha, beta)
    above = 0.5 + (ndtr(t + gamma if corrected else t - gamma) - ndtr(gamma)) / (2 * ndtr(-gamma))
    return np.where(x < beta, ndtr(t - gamma) / (2 * ndtr(-gamma)), above)


def score(x, alpha, beta, gamma, corrected):
    n, t = len(x), standardise(x, alpha, beta)
    pull = np.sign(t) * (abs(t) + gamma) * (x**0.5 + beta / x**0.5) / (2 * alpha * beta**1.5)
    return [
        -n / alpha + np.sum(t**2) / (alpha if corrected else 2) + gamma / alpha * np.sum(abs(t)),
        -n / (2 * beta) + np.sum(1 / (x + beta)) + np.sum(pull),
        n * phi(gamma) / ndtr(-gamma) - n * gamma - np.sum(abs(t)),
    ]


def information(alpha, beta, gamma, corrected):
    def both_sides(t):
        ratio = np.exp(2 * np.arcsinh(alpha * t / 2))
        return phi(t + gamma) / (2 * ndtr(-gamma)) * (1 + ratio**2) / (beta * (1 + ratio)) ** 2

    omega, inverse_square = phi(gamma) / ndtr(-gamma), integrate.quad(both_sides, 0, 15, epsabs=1e-13)[0]
    k_bb = (1 + corrected * gamma * omega) / (alpha * beta) ** 2 + gamma * (gamma - omega) / (4 * beta**2)
    k_aa, k_ag, k_gg = (2 + gamma * (gamma - omega)) / alpha**2, (gamma - omega) / alpha, 1 + omega * (gamma - omega)
    return np.array([[k_aa, 0, k_ag], [0, inverse_square + k_bb, 0], [k_ag, 0, k_gg]])


def determinant(alpha, beta, gamma, corrected):
    """With the right K_bb either way, so that its own misprint is seen alone."""
    omega = phi(gamma) / ndtr(-gamma)
    bracket = 3 - gamma * omega + (gamma**2 if corrected else -(gamma**2))
    return information(alpha, beta, gamma, True)[1, 1] * ((gamma - omega) * omega * bracket + 2) / alpha**2


def moment(r, alpha, beta, gamma):
    """With m = 2 (r - k + j), which the paper leaves undefined."""
    d = [ndtr(-gamma), phi(gamma)]
    for s in range(2, 2 * r + 1):
        d.append(gamma ** (s - 1) * phi(gamma) + (s - 1) * d[s - 2])
    terms = (
        comb(2 * r, 2 * k) * comb(k, j) * comb(m, s) * (alpha / 2) ** m * (-gamma) ** (m - s) * d[s]
        for k in range(r + 1)
        for j in range(k + 1)
        for m in [2 * (r - k + j)]
        for s in range(m + 1)
    )
    return beta**r / ndtr(-gamma) * sum(terms)


def x_derivative(x, alpha, beta, gamma):
    t = standardise(x, alpha, beta)
    return -1.5 / x + 1 / (x + beta) - (abs(t) + gamma) * np.sign(t) * (x + beta) / (2 * alpha * beta**0.5 * x**1.5)


def mixed_derivative(x, alpha, beta, gamma):
    t, root = standardise(x, alpha, beta), np.sqrt(x / beta)
    sign, below = np.sign(t), 4 * alpha * beta**1.5 * x**1.5
    return [
        sign * (x + beta) / (2 * beta**0.5 * x**1.5 * alpha**2) * (2 * abs(t) + gamma),
        -1 / (x + beta) ** 2 + ((x + beta) * (root + 1 / root) / alpha + sign * (abs(t) + gamma) * (x - beta)) / below,
        -sign * (x + beta) / (2 * alpha * beta**0.5 * x**1.5),
    ]


def tangents(x, alpha, beta, gamma):
    t = standardise(x, alpha, beta)
    y, stretch = abs(t) + gamma, 2 * beta**0.5 * x**1.5 / (x + beta)
    braces = (ndtr(y) - ndtr(gamma)) * phi(gamma) / ndtr(-gamma) + phi(y) - phi(gamma)
    return [stretch * t, x / beta, -alpha * stretch * braces / (phi(y) * np.sign(t))]
