"""Models as a user would write them: on other supports, with units that never fail, and by incomplete functions."""

import jax
import jax.numpy as jnp
from jax.scipy import special, stats

import bbsjax as bj


class Logistic(bj.Model, support="real"):
    centre: float
    width: float = bj.parameter(above=0)

    def log_density(self, x):
        return stats.logistic.logpdf(x, self.centre, self.width)

    def cumulative(self, x):
        return jax.nn.sigmoid((x - self.centre) / self.width)

    @classmethod
    def start(cls, x):
        return cls(jnp.median(x), x.std() / 2)


class Beta(bj.Model, support="unit"):
    a: float = bj.parameter(above=0)
    b: float = bj.parameter(above=0)

    def log_density(self, x):
        return stats.beta.logpdf(x, self.a, self.b)

    def cumulative(self, x):
        return special.betainc(self.a, self.b, x)

    @classmethod
    def start(cls, x):
        return cls(2 * x.mean(), 2 * (1 - x.mean()))


class BetaPrime(bj.Model):
    a: float = bj.parameter(above=0)
    b: float = bj.parameter(above=0)

    def log_density(self, x):
        return (self.a - 1) * jnp.log(x) - (self.a + self.b) * jnp.log1p(x) - special.betaln(self.a, self.b)

    def cumulative(self, x):
        return special.betainc(self.a, self.b, x / (1 + x))

    @classmethod
    def start(cls, x):
        return cls(2.0, 2.0)


class CensorableGamma(bj.Model):
    shape: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        return stats.gamma.logpdf(x, self.shape, scale=self.scale)

    def cumulative(self, x):
        return special.gammainc(self.shape, x / self.scale)

    @classmethod
    def start(cls, x):
        return cls(x.mean() ** 2 / x.var(), x.var() / x.mean())


class Gompertz(bj.Model):
    """With a negative shape, the share exp(rate / shape) never fails."""

    shape: float
    rate: float = bj.parameter(above=0)

    def log_survival(self, x):
        return -self.rate / self.shape * jnp.expm1(self.shape * x)

    def log_density(self, x):
        return jnp.log(self.rate) + self.shape * x + self.log_survival(x)

    @classmethod
    def start(cls, x):
        return cls(0.1 / x.mean(), 1 / x.mean())
