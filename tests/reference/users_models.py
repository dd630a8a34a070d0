"""Models that the package does not contain, written as a user would write them: plainly, and with a rough start."""

import jax
import jax.numpy as jnp
from jax.scipy import special, stats

import bbsjax as bj


def standardise(x, alpha, beta):
    return (jnp.sqrt(x / beta) - jnp.sqrt(beta / x)) / alpha


def log_slope(x, alpha, beta):
    return jnp.log((x + beta) / (2 * alpha * x * jnp.sqrt(x * beta)))


def life(t, alpha, beta):
    return beta * jnp.exp(2 * jnp.arcsinh(alpha * t / 2))


def moment_estimates(x):
    mean, harmonic = x.mean(), 1 / (1 / x).mean()
    return jnp.sqrt(2 * (jnp.sqrt(mean / harmonic) - 1)), jnp.sqrt(mean * harmonic)


class MyWeibull(bj.Model):
    shape: float = bj.parameter(above=0)
    life: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        z = self.shape * jnp.log(x / self.life)
        return z - jnp.exp(z) + jnp.log(self.shape / x)

    @classmethod
    def start(cls, x):
        return cls(shape=1.3 / jnp.log(x).std(), life=jnp.median(x))

    def log_survival(self, x):
        return -((x / self.life) ** self.shape)

    def draw(self, key):
        return self.life * jax.random.exponential(key) ** (1 / self.shape)


class SkewBS(bj.Model):
    """T is skew-normal. The likelihood often has two maxima, or its supremum at lam = inf or -inf."""

    alpha: float = bj.parameter(above=0)
    beta: float = bj.parameter(above=0, scale=True)
    lam: float

    def log_density(self, x):
        t = standardise(x, self.alpha, self.beta)
        return jnp.log(2) + stats.norm.logpdf(t) + stats.norm.logcdf(self.lam * t) + log_slope(x, self.alpha, self.beta)

    @classmethod
    def start(cls, x):
        return cls(*moment_estimates(x), lam=-1.0)

    def draw(self, key):
        u, v = jax.random.normal(key, (2,))
        return life(jnp.where(v < self.lam * u, u, -u), self.alpha, self.beta)


class HeavyBS(bj.Model):
    """T is Student's t. The supremum is often at nu = inf, which is BS."""

    alpha: float = bj.parameter(above=0)
    beta: float = bj.parameter(above=0, scale=True)
    nu: float = bj.parameter(above=0)

    def log_density(self, x):
        return stats.t.logpdf(standardise(x, self.alpha, self.beta), self.nu) + log_slope(x, self.alpha, self.beta)

    @classmethod
    def start(cls, x):
        return cls(*moment_estimates(x), nu=4.0)

    def draw(self, key):
        return life(jax.random.t(key, self.nu), self.alpha, self.beta)


class TwoBS(bj.Model):
    """A mixture, whose likelihood grows without bound as a component closes in on one value."""

    share: float = bj.parameter(above=0, below=1)
    alpha1: float = bj.parameter(above=0)
    beta1: float = bj.parameter(above=0)
    alpha2: float = bj.parameter(above=0)
    beta2: float = bj.parameter(above=0)

    def log_density(self, x):
        def component(alpha, beta):
            return stats.norm.logpdf(standardise(x, alpha, beta)) + log_slope(x, alpha, beta)

        first, second = component(self.alpha1, self.beta1), component(self.alpha2, self.beta2)
        return jnp.logaddexp(jnp.log(self.share) + first, jnp.log1p(-self.share) + second)

    @classmethod
    def start(cls, x):
        return cls(0.5, *moment_estimates(x[: len(x) // 2]), *moment_estimates(x[len(x) // 2 :]))


class SkewLogLaplace(bj.Model):
    """log X is Laplace with a rate of its own on each side. Every maximum is on a kink."""

    mode: float = bj.parameter(above=0, scale=True, kinked=True)
    left: float = bj.parameter(above=0)
    right: float = bj.parameter(above=0)

    def log_density(self, x):
        y = jnp.log(x / self.mode)
        height = self.left * self.right / (self.left + self.right)
        return jnp.log(height / x) + jnp.where(y < 0, self.left * y, -self.right * y)

    @classmethod
    def start(cls, x):
        rate = 1.4 / jnp.log(x).std()
        return cls(jnp.median(x), rate, rate)


class Burr(bj.Model):
    """Burr's type XII, which tends to a Weibull law as k and the scale grow together."""

    c: float = bj.parameter(above=0)
    k: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        z = self.c * jnp.log(x / self.scale)
        return jnp.log(self.c * self.k / x) + z - (self.k + 1) * jax.nn.softplus(z)

    @classmethod
    def start(cls, x):
        return cls(c=1.8 / jnp.log(x).std(), k=1.0, scale=jnp.median(x))

    def log_survival(self, x):
        return -self.k * jnp.log1p((x / self.scale) ** self.c)

    def quantile(self, p):
        return self.scale * jnp.expm1(-jnp.log1p(-p) / self.k) ** (1 / self.c)


class Gamma(bj.Model):
    shape: float = bj.parameter(above=0)
    rate: float = bj.parameter(above=0)

    def log_density(self, x):
        return self.shape * jnp.log(self.rate * x) - self.rate * x - jnp.log(x) - special.gammaln(self.shape)

    @classmethod
    def start(cls, x):
        return cls(shape=1.0, rate=1 / x.mean())


class LogT(bj.Model):
    sigma: float = bj.parameter(above=0)
    median: float = bj.parameter(above=0, scale=True)
    nu: float = bj.parameter(above=0)

    def log_density(self, x):
        return stats.t.logpdf(jnp.log(x / self.median) / self.sigma, self.nu) - jnp.log(self.sigma * x)

    @classmethod
    def start(cls, x):
        return cls(jnp.log(x).std(), jnp.median(x), 5.0)


# The solver's rules were set without these three, so they show how it does on a new model.
class TiltedWeibull(bj.Model):
    """Marshall and Olkin's extension, which tends to a log-logistic law as the tilt goes to 0."""

    shape: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)
    tilt: float = bj.parameter(above=0)

    def log_density(self, x):
        u = (x / self.scale) ** self.shape
        return jnp.log(self.tilt * self.shape * u / x) - u - 2 * jnp.log(self.tilt * jnp.exp(-u) - jnp.expm1(-u))

    @classmethod
    def start(cls, x):
        return cls(1.3 / jnp.log(x).std(), jnp.median(x), 1.0)


class PowerLognormal(bj.Model):
    """The least of some number of lognormal lives, which need not be whole."""

    sigma: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)
    power: float = bj.parameter(above=0)

    def log_density(self, x):
        t = jnp.log(x / self.scale) / self.sigma
        return jnp.log(self.power / (self.sigma * x)) + stats.norm.logpdf(t) + (self.power - 1) * stats.norm.logcdf(-t)

    @classmethod
    def start(cls, x):
        return cls(jnp.log(x).std(), jnp.median(x), 1.0)


class SinhArcsinh(bj.Model):
    """log X has Jones and Pewsey's law, with a parameter for its skewness and one for its tails."""

    sigma: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)
    skew: float
    tails: float = bj.parameter(above=0)

    def log_density(self, x):
        y = jnp.log(x / self.scale) / self.sigma
        w = self.tails * jnp.arcsinh(y) - self.skew
        return stats.norm.logpdf(jnp.sinh(w)) + jnp.log(
            self.tails * jnp.cosh(w) / (self.sigma * x * jnp.sqrt(1 + y**2))
        )

    @classmethod
    def start(cls, x):
        return cls(jnp.log(x).std(), jnp.median(x), 0.0, 1.0)


class Makeham(bj.Model):
    """The hazard is a constant, for accidents, and a term that grows exponentially with age."""

    accidents: float = bj.parameter(above=0)
    ageing: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        t = x / self.scale
        hazard = (self.accidents + self.ageing * jnp.exp(t)) / self.scale
        return jnp.log(hazard) - self.accidents * t - self.ageing * jnp.expm1(t)

    @classmethod
    def start(cls, x):
        return cls(0.3, 0.3, x.mean())


class Stacy(bj.Model):
    """A power of X is gamma."""

    power: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)
    shape: float = bj.parameter(above=0)

    def log_density(self, x):
        z = self.power * jnp.log(x / self.scale)
        return jnp.log(self.power / x) + self.shape * z - jnp.exp(z) - special.gammaln(self.shape)

    @classmethod
    def start(cls, x):
        return cls(1.3 / jnp.log(x).std(), jnp.median(x), 1.0)


class Hjorth(bj.Model):
    """The hazard is a term that falls with age and one that rises in proportion to it, so it can be a bathtub."""

    early: float = bj.parameter(above=0)
    wear: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        t = x / self.scale
        hazard = (self.early / (1 + t) + self.wear * t) / self.scale
        return jnp.log(hazard) - self.early * jnp.log1p(t) - self.wear * t**2 / 2

    @classmethod
    def start(cls, x):
        return cls(0.5, 0.5, x.mean())


def ridge(law):
    """A penalty for BBS."""
    return law.gamma**2 / 10 + jnp.log1p(law.alpha**2) / 2


# What ``fit`` is given for each case.
OPTIONS = {
    model.__name__: {"model": model} for model in (MyWeibull, Gamma, SkewBS, HeavyBS, TwoBS, SkewLogLaplace, Burr)
}
OPTIONS |= {model.__name__: {"model": model} for model in (PowerLognormal, SinhArcsinh, Stacy)}
OPTIONS |= {model.__name__: {"model": model} for model in (TiltedWeibull, Makeham, Hjorth)}
OPTIONS["ridge"] = {"model": "bbs", "penalty": ridge}
