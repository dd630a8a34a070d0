"""Models that the package does not contain, written with public names alone."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats

import bbsjax as bj


class BareLognormal(bj.Model):
    mu: float
    sigma: float = bj.parameter(above=0)

    def log_density(self, x):
        return stats.norm.logpdf(jnp.log(x), self.mu, self.sigma) - jnp.log(x)

    @classmethod
    def start(cls, x):
        return cls(mu=jnp.log(jnp.median(x)), sigma=jnp.log(x[-1] / x[0]) / 4)


class Lognormal(BareLognormal):
    def cumulative(self, x):
        return stats.norm.cdf(jnp.log(x), self.mu, self.sigma)


class StudentBS(bj.Model):
    alpha: float = bj.parameter(above=0)
    beta: float = bj.parameter(above=0, scale=True)
    nu: float = bj.parameter(above=0)

    def t(self, x):
        return (jnp.sqrt(x / self.beta) - jnp.sqrt(self.beta / x)) / self.alpha

    def log_density(self, x):
        slope = (x + self.beta) / (2 * self.alpha * x * jnp.sqrt(x * self.beta))
        return stats.t.logpdf(self.t(x), self.nu) + jnp.log(slope)

    @classmethod
    def start(cls, x):
        return cls(alpha=jnp.log(x).std(), beta=jnp.median(x), nu=4.0)

    def cumulative(self, x):
        t = self.t(x)
        tail = special.betainc(self.nu / 2, 0.5, self.nu / (self.nu + t * t)) / 2
        return jnp.where(t < 0, tail, 1 - tail)

    def draw(self, key):
        return self.beta * jnp.exp(2 * jnp.arcsinh(self.alpha * jax.random.t(key, self.nu) / 2))


class GeneralisedPareto(bj.Model):
    """With xi < 0 its support ends at -s / xi, and below -1/2 its information is infinite."""

    xi: float
    s: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        t = 1 + self.xi * x / self.s
        return jnp.where(t > 0, -jnp.log(self.s) - (1 / self.xi + 1) * jnp.log(t), -jnp.inf)

    @classmethod
    def start(cls, x):
        return cls(0.1, x.mean())


def pareto_information(xi, s):
    return np.array([[2, 1 / s], [1 / s, (1 + xi) / s**2]]) / ((1 + xi) * (1 + 2 * xi))


class TwoRates(bj.Model):
    """A share of the lives has mean 1, and the others mean 10."""

    share: float = bj.parameter(above=0, below=1)

    def log_density(self, x):
        return jnp.logaddexp(jnp.log(self.share) - x, jnp.log((1 - self.share) / 10) - x / 10)

    @classmethod
    def start(cls, x):
        return cls(share=0.5)


class ByReliability(bj.Model):
    """Weibull's law, by its shape and its share surviving to 50."""

    shape: float = bj.parameter(above=0)
    reliability: float = bj.parameter(above=0, below=1)

    def log_survival(self, x):
        return jnp.log(self.reliability) * (x / 50) ** self.shape

    def log_density(self, x):
        return (
            self.log_survival(x) + jnp.log(-jnp.log(self.reliability) * self.shape / x) + self.shape * jnp.log(x / 50)
        )

    def quantile(self, p):
        return 50 * (jnp.log1p(-p) / jnp.log(self.reliability)) ** (1 / self.shape)

    @classmethod
    def start(cls, x):
        return cls(shape=1.0, reliability=jnp.exp(-50 / x.mean()))


class ByHazard(bj.Model):
    """Weibull's law, by its shape and the log of its cumulative hazard at 50."""

    shape: float = bj.parameter(above=0)
    level: float

    def log_survival(self, x):
        return -jnp.exp(self.level + self.shape * jnp.log(x / 50))

    def log_density(self, x):
        return self.log_survival(x) + self.level + self.shape * jnp.log(x / 50) + jnp.log(self.shape / x)

    @classmethod
    def start(cls, x):
        return cls(shape=1.0, level=jnp.log(50 / x.mean()))
