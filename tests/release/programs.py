"""Programs written against release 0.2.0. That release ran them to make the files in ``0.2.0/``.

A study folder knows a user's model by its bytecode, so ``Weibull`` and ``spread`` must never be edited.
"""

import argparse
import inspect
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import bbsjax as bj
from bbsjax.cli.main import main


class Weibull(bj.Model):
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


def spread(x):
    return np.log(x).std(axis=1)


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.FitWarning)
        return function(*args, **options)


_X, _RUNOFF = bj.datasets.load("adhesive"), bj.datasets.load("runoff")
_CENSORED = {"x": np.minimum(_X, 9), "censored": _X > 9}
_NULL, _FEW = {"gamma": 0.0}, {"n_resamples": 39, "seed": 7}

RESULTS = {
    name: partial(quietly, *call)
    for name, call in {
        "fit": (bj.fit, _X),
        "fit_limit": (bj.fit, _RUNOFF, "gbs2"),
        "fit_batch": (bj.fit, [_X[:20], _RUNOFF, [1.0, 1.0]], "bs"),
        "fit_fixed": (partial(bj.fit, _X, fixed={"beta": 7.0}, strength=0.5, information="published"),),
        "fit_counts": (partial(bj.fit, _RUNOFF, weights=np.arange(25) % 3),),
        "fit_censored": (partial(bj.fit, **_CENSORED),),
        "fit_better_bootstrap": (partial(bj.better_bootstrap, _X, **_FEW),),
        "fit_users_weibull": (bj.fit, _X, Weibull),
        "fit_users_penalty": (partial(bj.fit, _X, Weibull, penalty=lambda law: jnp.log(law.shape) ** 2),),
        "test_lr": (partial(bj.lr_test, _RUNOFF, _NULL, **_FEW),),
        "test_lr_censored": (partial(bj.lr_test, null=_NULL, method="bartlett", **_CENSORED, **_FEW),),
        "test_score_batch": (partial(bj.score_test, _X.reshape(2, 24), _NULL, **_FEW),),
        "test_bimodality": (partial(bj.bimodality_test, _X, **_FEW),),
        "test_of_fit": (partial(bj.goodness_of_fit, _X, **_FEW),),
        "test_users_weibull": (partial(bj.lr_test, _X, {"shape": 2.0}, model=Weibull, method="bartlett", **_FEW),),
        "test_vuong": (bj.vuong_test, _X),
        "nonnested": (partial(bj.nonnested_test, _X, **_FEW),),
    }.items()
}

DRAWS = {
    **{
        f"{law!r}, seed {seed}": partial(law.sample, (2, 3), seed=seed)
        for law in (bj.BBS(0.5, 1, -1), bj.BS(0.3, 100), bj.GBS2(5, 1, 5), Weibull(2, 3))
        for seed in (0, 1, 2**32 + 5)
    },
    "a JAX key": lambda: bj.BS(0.3, 100).sample(4, seed=jax.random.key(3)),
    "a legacy key": lambda: bj.BS(0.3, 100).sample(4, seed=jax.random.PRNGKey(3)),
    "confint": lambda: list(bj.fit(_X).confint(**_FEW).values()),
    "quantile_interval": lambda: bj.fit(_X).quantile_interval(0.1, **_FEW),
}

_TESTS = {"fit": bj.fit, "modes": partial(bj.bimodality_test, n_resamples=19), "spread": spread}
STUDIES = {
    "built_in": partial(quietly, bj.simulate, bj.BBS(0.5, 1, -1), 48, 6, seed=1, run=_TESTS, chunk_size=3),
    "users_weibull": partial(quietly, bj.simulate, Weibull(2, 3), 48, 6, seed=2, chunk_size=3),
}
REPRODUCE = ["reproduce", "--only", "table10", "--replications", "2", "--resamples", "10"]


def signatures():
    """Each public name and member, with its arguments as [name, kind, default]."""

    def arguments(value):
        if not callable(value) or (inspect.isclass(value) and not issubclass(value, bj.Model)):
            return []
        return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(value).parameters.values()]

    found = {}
    for name in bj.__all__:
        value = getattr(bj, name)
        found[name] = arguments(value)
        if (inspect.isclass(value) and not issubclass(value, Warning)) or inspect.ismodule(value):
            for member in getattr(value, "__all__", [*dir(value), *getattr(value, "__dataclass_fields__", ())]):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(getattr(value, member, None))
    return found


def flags():
    """Each command's options, with their defaults and choices."""
    parsers, parse = [], argparse.ArgumentParser.parse_args

    def capture(parser, _):
        parsers.append(parser)
        raise KeyboardInterrupt

    argparse.ArgumentParser.parse_args = capture
    try:
        main([])
    finally:
        argparse.ArgumentParser.parse_args = parse
    (commands,) = (action.choices for action in parsers[0]._actions if action.choices)
    return {
        f"{command} {flag}": {
            "default": action.default,
            "required": action.required,
            "choices": list(action.choices or ()),
        }
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }
