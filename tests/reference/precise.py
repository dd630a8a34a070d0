"""The three laws in mpmath, straight from their definitions. A law is (alpha, beta, gamma, nu)."""

import mpmath as mp

mp.mp.dps = 50


def upper(z):
    return mp.erfc(z / mp.sqrt(2)) / 2


def standardise(x, alpha, beta, nu):
    return 2 * mp.sinh(nu * mp.log(mp.mpf(x) / beta)) / alpha


def pdf(x, alpha, beta, gamma=0, nu=0.5):
    slope = 2 * nu * mp.cosh(nu * mp.log(mp.mpf(x) / beta)) / alpha / x
    return slope * mp.npdf(abs(standardise(x, alpha, beta, nu)) + gamma) / (2 * upper(mp.mpf(gamma)))


def log_tails(x, alpha, beta, gamma=0, nu=0.5):
    """log cdf and log sf."""
    t = standardise(x, alpha, beta, nu)
    tail = upper(abs(t) + gamma) / (2 * upper(mp.mpf(gamma)))
    return (mp.log(tail), mp.log1p(-tail))[:: 1 if t < 0 else -1]


def isf(p, alpha, beta, gamma=0, nu=0.5):
    """By bisection on abs(T)."""
    target, low, high = 2 * min(p, 1 - p) * upper(mp.mpf(gamma)), mp.mpf(0), mp.mpf(100)
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if upper(middle + gamma) > target else (low, middle)
    return beta * mp.exp(mp.sign(0.5 - p) * mp.asinh(alpha * low / 2) / nu)


def expect(f, alpha, beta, gamma=0, nu=0.5):
    """E f(X)."""
    peak, width = max(-gamma, 0), 1 / max(gamma, 1)
    cuts = {0, *(c * width for c in (1e-3, 1e-2, 0.1))} | {peak + c * width for c in (-12, -4, 0, 1, 4, 8, 16, 32, 80)}

    def integrand(t):
        ratio = mp.exp(mp.asinh(alpha * t / 2) / nu)
        return (f(beta * ratio) + f(beta / ratio)) / 2 * mp.npdf(t + gamma) / mass

    mass = upper(mp.mpf(gamma))
    with mp.workdps(34):
        return mp.quad(integrand, sorted(c for c in cuts if c >= 0), method="gauss-legendre", maxdegree=5)


def gamma_penalty(gamma):
    """The paper's formula, with enough digits to survive its cancellation."""
    with mp.workdps(max(150, 2 * mp.mp.dps)):
        omega = mp.npdf(gamma) / upper(mp.mpf(gamma))
        return -mp.log1p((gamma - omega) * omega * (3 + gamma * (gamma - omega)) / 2) / 2
