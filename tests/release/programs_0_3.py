"""Programs written against release 0.3.0. That release ran them to make the files in ``0.3.0/``.

A study folder knows a user's model by its bytecode, so ``Gamma`` and ``Beta`` must never be edited.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln, gammaln

import bbsjax as bj
from tests.release.programs import quietly


class Gamma(bj.Model):
    shape: float = bj.parameter(above=0)
    scale: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        return self.shape * jnp.log(x / self.scale) - x / self.scale - jnp.log(x) - gammaln(self.shape)

    @classmethod
    def start(cls, x):
        return cls(shape=x.mean() ** 2 / x.var(), scale=x.var() / x.mean())

    def draw(self, key):
        return self.scale * jax.random.gamma(key, self.shape)


class Beta(bj.Model):
    a: float = bj.parameter(above=0)
    b: float = bj.parameter(above=0)

    def log_density(self, x):
        y = jnp.where(x < 1, x, 0.5)
        inside = (self.a - 1) * jnp.log(y) + (self.b - 1) * jnp.log1p(-y) - betaln(self.a, self.b)
        return jnp.where(x < 1, inside, -jnp.inf)

    @classmethod
    def start(cls, x):
        precision = x.mean() * (1 - x.mean()) / x.var()
        return cls(a=x.mean() * precision, b=(1 - x.mean()) * precision)

    def draw(self, key):
        return jax.random.beta(key, self.a, self.b)


_X = bj.datasets.load("adhesive")
_NULL = {"gamma": 0.0}
_FEW = {"n_resamples": 39, "seed": 7}

_STRESS = np.tile([200.0, 250.0, 300.0, 350.0, 400.0, 450.0], 8)
_LOT = ["A", "B", "B", "A"] * 12
_LIVES = _X * (300 / _STRESS) ** 2
_S_N = {"covariates": {"stress": _STRESS, "lot": _LOT}, "formula": "log(stress) + lot"}
_SPLINE = {"covariates": {"stress": _STRESS}, "formula": "bs(stress, df=4)"}
SERVICE = {"stress": 275.0, "lot": "B"}

_INSPECTED = bj.Lifetimes(np.floor(_X / 2) * 2, np.where(_X < 12, np.floor(_X / 2) * 2 + 2, np.inf))
_ENTERED = bj.Lifetimes(_X, _X, entry=np.where(np.arange(48) % 2, _X / 2, 0))

USERS_MODELS = {"fit_users_gamma": Gamma, "fit_users_beta": Beta, "fit_users_gamma_regression": Gamma}
RESULTS = {
    name: partial(quietly, call)
    for name, call in {
        "fit_at_bound": partial(bj.fit, np.exp(np.random.default_rng(5).standard_t(3, 48)), "gbs2", solver="newton"),
        "fit_mixture": partial(bj.fit, _X, "bs-mixture"),
        "fit_starts": partial(bj.fit, _X, "weibull", starts=[bj.Weibull(2, 5), bj.Weibull(1, 9)]),
        "fit_intervals": partial(bj.fit, _INSPECTED, "weibull"),
        "fit_late_entry": partial(bj.fit, _ENTERED, "lognormal"),
        "fit_rounded": partial(bj.fit, bj.Lifetimes.rounded(np.round(_X), 1), "weibull"),
        "fit_regression": partial(bj.fit, _LIVES, "weibull", **_S_N),
        "fit_regression_censored": partial(bj.fit, np.minimum(_LIVES, 15), "weibull", censored=_LIVES > 15, **_S_N),
        "fit_regression_batch": partial(bj.fit, np.stack([_LIVES, _LIVES**2]), "weibull", **_S_N),
        "fit_spline": partial(bj.fit, _LIVES, "lognormal", **_SPLINE),
        "fit_users_gamma": partial(bj.fit, _X, Gamma),
        "fit_users_beta": partial(bj.fit, _X / 30, Beta),
        "fit_users_gamma_regression": partial(bj.fit, _LIVES, Gamma, **_S_N),
        "test_regression": partial(bj.lr_test, _LIVES, {"lot[T.B]": 0.0}, model="weibull", **_S_N, **_FEW),
        "test_intervals": partial(bj.lr_test, _INSPECTED, {"shape": 2.0}, model="weibull", **_FEW),
        "test_lawley": partial(bj.lr_test, _X, {"shape": 2.0}, model="weibull", method="lawley"),
        "test_gradient": partial(bj.gradient_test, _X, _NULL, **_FEW),
        "test_dip": partial(bj.dip_test, _X),
    }.items()
}


def uses(result):
    """What a user goes on to compute from a fit, as JSON values."""
    law = result.at(SERVICE) if "terms" in result.to_dict() else result.dist
    found = {"logpdf": law.logpdf(0.5), "wald": list(quietly(result.confint, method="wald").values())}
    if result.model not in ("Gamma", "Beta"):  # which have no CDF
        found["median"] = law.ppf(0.5)
        found["residuals"] = result.residuals()
    return {name: np.asarray(values).tolist() for name, values in found.items()}


def _weibull_regression():
    return bj.fit(_LIVES, "weibull", **_S_N)


DRAWS = {
    **{
        f"{law!r}, seed {seed}": partial(law.sample, (2, 3), seed=seed)
        for law in (bj.Weibull(2, 3), bj.Lognormal(0.5, 2), bj.BSMixture(0.3, 0.2, 1, 0.3, 4), Gamma(2, 3), Beta(2, 5))
        for seed in (0, 2**32 + 5)
    },
    "confint of a regression": lambda: list(_weibull_regression().confint(**_FEW).values()),
    "quantile_interval of a regression": lambda: _weibull_regression().quantile_interval(0.1, at=SERVICE, **_FEW),
    "bias interval-censored": lambda: list(bj.fit(_INSPECTED, "weibull").bias(**_FEW).values()),
}

_DESIGN = {**_S_N, "coefficients": {"log(stress)": -0.5, "lot[T.B]": 0.25}}
_ALL_TESTS = {"all": partial(bj.all_tests, null=_NULL, n_resamples=19)}
STUDIES = {
    "design": partial(quietly, bj.simulate, bj.Weibull(2, 3), 48, 6, seed=1, chunk_size=3, **_DESIGN),
    "all_tests": partial(quietly, bj.simulate, bj.BBS(0.5, 1, 0), 48, 6, seed=2, chunk_size=3, run=_ALL_TESTS),
    "users_gamma": partial(quietly, bj.simulate, Gamma(2, 3), 48, 6, seed=3, chunk_size=3),
    "users_beta": partial(quietly, bj.simulate, Beta(2, 5), 48, 6, seed=4, chunk_size=3),
}
