"""One law and one sample size, with the procedures to run on its samples, and the work of one chunk of it."""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.batch import MAX_SAMPLE_SIZE
from bbsjax.inference.fitting.options import FIT_OPTIONS, problem_for
from bbsjax.inference.hypothesis_tests.engine import LEVELS
from bbsjax.models.base import Distribution, draws, spec
from bbsjax.models.registry import as_model, entry_for, is_users_model
from bbsjax.models.regression import regression_on
from bbsjax.numerics.inputs import check_count
from bbsjax.numerics.keys import Purpose, as_key, keys_from
from bbsjax.numerics.uniform import fold_in, uniform_at
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values, float64
from bbsjax.runtime.programs import program, repays_optimising
from bbsjax.runtime.session import FittedModel, Session, within
from bbsjax.runtime.threads import carried
from bbsjax.simulation.columns import Columns, named_columns
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.identity import describe, is_built_in, is_ours

MAX_REPLICATIONS = 2 * 10**9
_BLOCK = 65_536  # values drawn at a time, so that every n shares one compilation
_CHUNK_VALUES, _CHUNK_COST = 10**6, 4e7  # the most in one chunk; that cost is a few seconds of one core
_SETS = LEVELS | {"worst-case": 4}  # of resamples, by method

Models = Mapping[str, list[FittedModel]]  # by procedure


class Chunk(NamedTuple):
    columns: Columns
    notes: dict[str, str]  # each procedure's first warning
    models: Models | None = None  # as seen while it was computed; a folder does not store them


@dataclass(frozen=True, eq=False)
class Cell:
    """Replication i is row i of ``dist.sample((replications, n), seed)``, and has a key that depends only on i."""

    dist: Any
    n: int
    replications: int
    seed: tuple[int, int]  # the key's two words
    run: Mapping[str, Callable[..., Any]]
    effects: Effects | None = None

    @classmethod
    def checked(cls, dist: Any, n: Any, replications: Any, seed: Any, run: Any, design: Any = (None,) * 3) -> "Cell":
        """``design`` is the covariates, the formula and the coefficients."""
        if not callable(getattr(dist, "ppf", None)) or isinstance(dist, type):
            raise ValueError(f"dist must be a distribution with a ppf, such as bbsjax.BBS(0.5, 1, -1), not {dist!r}")
        leaves = jax.tree.leaves(dist) if isinstance(dist, Distribution) else [dist.ppf(0.5)]
        if any(np.ndim(leaf) or np.isnan(leaf) for leaf in leaves):
            raise ValueError("dist must be one law, with one number for each parameter; run a study for each")
        if not isinstance(run, Mapping) or not run:
            raise ValueError('run must map names to functions, as in {"fit": bbsjax.fit}')
        for name, procedure in run.items():
            if not isinstance(name, str) or not name or not callable(procedure):
                raise ValueError(f"run must map names to functions, but it has {name!r}: {procedure!r}")
            if "seed" in getattr(procedure, "keywords", ()):
                raise ValueError(f"run[{name!r}] sets a seed, but each replication has its own; pass it to simulate")
        n = check_count(n, "n", 2, MAX_SAMPLE_SIZE)
        first, second = np.asarray(jax.random.key_data(as_key(seed))).tolist()
        replications, effects = (
            check_count(replications, "replications", 1, MAX_REPLICATIONS),
            Effects.checked(n, *design),
        )
        return cls(dist, n, replications, (first, second), dict(run), effects)

    @cached_property
    def description(self) -> dict[str, Any]:
        """All that the results depend on, as JSON values."""
        if isinstance(self.dist, Distribution):
            law: Any = {"model": type(self.dist).__name__} | {k: float(v) for k, v in self.dist.params.items()}
            law |= {"code": describe(type(self.dist))} if is_users_model(type(self.dist)) else {}
        else:
            law = {"quantiles": [f"{q:.10g}" for q in self.dist.ppf(np.array([0.001, 0.1, 0.3, 0.5, 0.8, 0.999]))]}
            law["arguments"] = describe([getattr(self.dist, name, None) for name in ("args", "kwds")])
        run = {name: describe(procedure) for name, procedure in self.run.items()}
        plain = {"dist": law, "n": self.n, "replications": self.replications, "seed": list(self.seed), "run": run}
        return plain | ({"design": self.effects.description} if self.effects else {})

    @cached_property
    def name(self) -> str:
        return hashlib.sha256(json.dumps(self.description, sort_keys=True).encode()).hexdigest()[:16]

    @cached_property
    def cost(self) -> float:
        """Roughly the work of one replication. It sizes the chunks and weights the progress bar."""
        return (self.n + 20) * sum(_fits_worth(procedure, bool(self.effects)) for procedure in self.run.values())

    @property
    def chunk_size(self) -> int:
        """Never from a clock, so that a resumed run rounds exactly as an unbroken one does."""
        most = max(1, min(_CHUNK_VALUES // self.n, int(_CHUNK_COST / self.cost)))
        return -(-self.replications // -(-self.replications // most))

    def procedure_of(self, output: str) -> str | None:
        """The name of the procedure that gave this column."""
        return max((name for name in self.run if f"{output}.".startswith(f"{name}.")), key=len, default=None)

    def named_models(self) -> Models:
        """Those of our own procedures, whose options name them. Another procedure shows its own only as it runs."""
        terms = tuple(self.effects.coefficients) if self.effects else ()
        models: dict[str, list[FittedModel]] = {}
        for name, procedure in self.run.items():
            if not is_built_in(procedure):
                continue
            models[name] = []
            for option in _model_options(procedure):
                family: Any = as_model(option)
                parameters = spec(regression_on(family, terms) if terms else family).names
                models[name].append(FittedModel(entry_for(family).name, parameters, bool(terms)))
        return models

    def drops_covariates(self, name: str, models: list[FittedModel]) -> bool:
        """Whether this procedure, which fitted these models, was never given the covariates and found none itself."""
        if not self.effects or not models or any(model.has_covariates for model in models):
            return False
        return "covariates" not in _defaults(self.run[name])

    def compute(self, start: int, stop: int, session: Session) -> Chunk:
        columns: Columns = {"replication": np.arange(start, stop)}
        notes, key = {}, tuple(np.array(self.seed, np.uint32)[:, None])
        models: dict[str, list[FittedModel]] = {name: [] for name in self.run}
        keys = np.stack(fold_in(fold_in(key, Purpose.REPLICATION), columns["replication"]), axis=1)
        session = replace(session, repeats=self.replications / (stop - start))
        with float64(), within(session):
            x = self._draw(fold_in(key, Purpose.SAMPLE), start, stop)
            x = x * self.effects.scales()[None] if self.effects else x
            for name, procedure in self.run.items():
                session.check_not_stopped()
                own = replace(session, keys=keys, notes=[], models=models[name])
                more = {"seed": keys_from(keys)} if "seed" in _defaults(procedure) else {}
                more |= self.effects.arguments_for(procedure) if self.effects else {}
                try:
                    with within(own):
                        found = named_columns(name, procedure(x.copy(), **more), stop - start)
                except Exception as error:
                    error.add_note(f"It came from run[{name!r}], which was given a batch of shape {x.shape}.")
                    raise
                if twice := found.keys() & columns.keys():
                    raise ValueError(f"two outputs are named {min(twice)!r}; rename run[{name!r}]")
                columns |= found
                if own.notes:
                    notes[name] = own.notes[0].words
        return Chunk(columns, notes, models)

    def _draw(self, key: Any, start: int, stop: int) -> Values:
        law = self.dist if isinstance(self.dist, Distribution) else None
        draw, xp = (
            carried(_block, optimised=repays_optimising(_block, (stop - start) * self.n)),
            jnp if on_device() else np,
        )
        blocks = [draw(law, key, np.int64(first)) for first in range(start * self.n, stop * self.n, _BLOCK)]
        x = xp.concatenate(blocks)[: (stop - start) * self.n].reshape(-1, self.n)
        return x if law else xp.asarray(self.dist.ppf(np.asarray(x)), float)


@program
def _block(dist: Distribution | None, key: Any, first: jax.Array) -> jax.Array:
    uniform = uniform_at(key, first + jnp.arange(_BLOCK))
    return uniform if dist is None else draws(dist, uniform)


def _defaults(procedure: Callable[..., Any]) -> dict[str, Any]:
    """Its named arguments, with the values that it would use."""
    try:
        parameters = inspect.signature(procedure).parameters
    except (TypeError, ValueError):  # a builtin with no signature
        parameters = {}  # type: ignore[assignment]
    return {name: parameter.default for name, parameter in parameters.items()} | getattr(procedure, "keywords", {})


def _model_options(procedure: Callable[..., Any]) -> list[Any]:
    """The models that one of our functions would fit, as its arguments give them."""
    options = _defaults(procedure)
    named = [options[key] for key in ("model", "first", "second") if key in options]
    named += options.get("models", ())
    if not named and "options" in options:  # it passes them on to a fit
        return [FIT_OPTIONS["model"]]
    return named


def _fits_worth(procedure: Callable[..., Any], with_covariates: bool) -> float:
    """A guess at its work, in fits by the fast path."""
    function, options = procedure.func if isinstance(procedure, partial) else procedure, _defaults(procedure)
    if not is_ours(function):
        return 500
    slow = options.get("penalty") == "jeffreys" or options.get("strength", 1) != 1
    each = 40 if slow or with_covariates else 1
    for model in [options[key] for key in ("model", "first", "second") if key in options] or ["bbs"]:
        with suppress(ValueError, TypeError):  # the procedure itself will say what is wrong
            given = {key: options[key] for key in ("penalty", "solver") if key in options}
            each = each if problem_for(given | {"model": model}).solver == "profile" else 400
    if function.__name__ == "better_bootstrap":
        return max(each, 40)
    resamples, levels = options.get("n_resamples", 0), _SETS.get(str(options.get("method", "bootstrap")), 0)
    fits = 1 + 3 * levels * resamples if isinstance(resamples, int) and resamples > 0 else 1
    fits += 400 // each if options.get("method") == "lawley" else 0  # a quadrature for each sample
    scans = function.__name__ == "confint" and options.get("method") != "wald"
    return each * (6 * fits + 2000 if scans else fits)
