"""One law and one sample size, with the procedures to run on its samples, and the work of one chunk of it."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.batch import MAX_SAMPLE_SIZE
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.lifetimes import Lifetimes
from bbsjax.data.stopping import CensoringChoice, Stopping
from bbsjax.likelihood.choices import LinkChoice
from bbsjax.models.base import Distribution, draws, draws_from, spec
from bbsjax.models.model import Model, can_have_cured_units
from bbsjax.models.registry import as_model, entry_for, is_users_model
from bbsjax.numerics.inputs import check_count
from bbsjax.numerics.keys import Purpose, Seed, as_key, keys_from
from bbsjax.numerics.uniform import Words, fold_in, uniform_at
from bbsjax.runtime.devices import on_device, placed
from bbsjax.runtime.precision import Values, float64
from bbsjax.runtime.programs import program, repays_optimising
from bbsjax.runtime.session import Estimand, FittedModel, Session, within
from bbsjax.runtime.shapes import power_of_two
from bbsjax.runtime.threads import carried
from bbsjax.simulation.arguments import Procedures, StudyLaw
from bbsjax.simulation.columns import Columns, named_columns
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.estimands import true_value
from bbsjax.simulation.identity import describe, is_built_in
from bbsjax.simulation.procedures import models_named_by, named_arguments, work_in_fits

MAX_REPLICATIONS = 2 * 10**9
_BLOCK = 65_536  # values drawn at a time, so that every n shares one compilation
_WIDE_BLOCK = 2**20  # the most on an accelerator
_CHUNK_VALUES = 10**6  # the most in one chunk
_CHUNK_COST = 4e7  # the most for one chunk: a few seconds of one core
_FIT_OVERHEAD = 20  # the work of a fit that does not grow with n, as a number of observations
_LAST_FAILURES = 1e-9  # units that never fail are watched until all but this share of the others have failed
_TELLING_QUANTILES = (0.001, 0.1, 0.3, 0.5, 0.8, 0.999)  # by which a folder knows a law of another library

Models = Mapping[str, list[FittedModel]]  # by procedure


class Chunk(NamedTuple):
    """The results of some consecutive replications of a cell."""

    columns: Columns
    notes: dict[str, str]  # each procedure's first warning
    models: Models | None = None  # as seen while it was computed; a folder does not store them


@dataclass(frozen=True, eq=False)
class Cell:
    """Replication i is row i of ``dist.sample((replications, n), seed)``, and has a key that depends only on i."""

    dist: StudyLaw
    n: int
    replications: int
    seed: tuple[int, int]  # the key's two words
    run: Procedures
    effects: Effects | None = None
    stopping: Stopping | None = None

    @classmethod
    def checked(
        cls,
        dist: StudyLaw,
        n: int,
        replications: int,
        seed: Seed,
        run: Procedures,
        covariates: CovariateTable | None = None,
        formula: FormulaText = None,
        coefficients: Mapping[str, float] | None = None,
        link: LinkChoice = None,
        censoring: CensoringChoice = None,
        failures: int | None = None,
    ) -> "Cell":
        """A cell from ``simulate``'s arguments, or a ValueError that says which is wrong."""
        _check_law(dist)
        _check_procedures(run)
        n = check_count(n, "n", 2, MAX_SAMPLE_SIZE)
        first_word, second_word = np.asarray(jax.random.key_data(as_key(seed))).tolist()
        replications = check_count(replications, "replications", 1, MAX_REPLICATIONS)
        effects = Effects.checked(n, covariates, formula, coefficients, link, dist)
        if effects and not effects.is_accelerated:
            effects.laws(dist)  # which checks them
        floor = spec(dist).support.low if isinstance(dist, Model) else -np.inf
        stopping = Stopping.checked(censoring, failures, n, floor)
        return cls(dist, n, replications, (first_word, second_word), dict(run), effects, stopping)

    @cached_property
    def description(self) -> dict[str, object]:
        """All that the results depend on, as JSON values."""
        description: dict[str, object] = {
            "dist": _describe_law(self.dist),
            "n": self.n,
            "replications": self.replications,
            "seed": list(self.seed),
            "run": {name: describe(procedure) for name, procedure in self.run.items()},
        }
        if self.effects:
            description["design"] = self.effects.description
        if self.stopping:
            times, law, failures = self.stopping
            description["censoring"] = [describe(times), None if law is None else _describe_law(law), failures]
        return description

    @cached_property
    def name(self) -> str:
        """A hash of the description, under which a folder keeps the cell's chunks."""
        return hashlib.sha256(json.dumps(self.description, sort_keys=True).encode()).hexdigest()[:16]

    @cached_property
    def cost(self) -> float:
        """Roughly the work of one replication. It sizes the chunks and weights the progress bar."""
        fits = sum(work_in_fits(procedure, bool(self.effects)) for procedure in self.run.values())
        return (self.n + _FIT_OVERHEAD) * fits

    @property
    def chunk_size(self) -> int:
        """The replications in a chunk. No clock sets it, so a resumed run rounds exactly as an unbroken one does."""
        most = max(1, min(_CHUNK_VALUES // self.n, int(_CHUNK_COST / self.cost)))
        chunks = math.ceil(self.replications / most)
        return math.ceil(self.replications / chunks)

    def procedure_of(self, output: str) -> str | None:
        """The name of the procedure that gave this column."""
        candidates = [name for name in self.run if output == name or output.startswith(f"{name}.")]
        return max(candidates, key=len, default=None)

    def named_models(self) -> Models:
        """The models that our own procedures name in their options. Another shows its models only as it runs."""
        formulas = self.effects.design.layout if self.effects else ()
        terms = tuple(term for formula in formulas for term in formula.terms)
        models: dict[str, list[FittedModel]] = {}
        for name, procedure in self.run.items():
            if not is_built_in(procedure):
                continue
            models[name] = []
            for choice in models_named_by(procedure):
                family = as_model(choice)
                varying = {formula.parameter or spec(family).leading for formula in formulas}
                constants = (parameter for parameter in spec(family).names if parameter not in varying)
                models[name].append(FittedModel(entry_for(family).name, (*constants, *terms), bool(formulas)))
        return models

    def drops_covariates(self, name: str, models: list[FittedModel]) -> bool:
        """Whether this procedure, which fitted these models, was never given the covariates and found none itself."""
        if not self.effects or not models or any(model.has_covariates for model in models):
            return False
        return "covariates" not in named_arguments(self.run[name])

    def compute(self, start: int, stop: int, session: Session) -> Chunk:
        """Draw the replications from ``start`` up to ``stop``, and run every procedure on them."""
        columns: Columns = {"replication": np.arange(start, stop)}
        notes: dict[str, str] = {}
        models: dict[str, list[FittedModel]] = {name: [] for name in self.run}
        first_word, second_word = np.array(self.seed, np.uint32)[:, None]
        key = (first_word, second_word)
        row_keys = np.stack(fold_in(fold_in(key, Purpose.REPLICATION), columns["replication"]), axis=1)
        session = replace(session, repeats=self.replications / (stop - start))
        with placed(self.cost * (stop - start)), float64(), within(session):
            x = self._draw(fold_in(key, Purpose.SAMPLE), start, stop)
            if self.effects and self.effects.is_accelerated:
                x = x * self.effects.scales()[None]
            ends = self._ends(x, fold_in(key, Purpose.CENSORING), start, stop)
            for name in self.run:
                session.check_not_stopped()
                own_session = replace(session, keys=row_keys, notes=[], models=models[name])
                outputs = self._run_procedure(name, x, ends, row_keys, own_session)
                repeated = outputs.keys() & columns.keys()
                if repeated:
                    raise ValueError(f"two outputs are named {min(repeated)!r}; rename run[{name!r}]")
                columns |= outputs
                if own_session.notes:
                    notes[name] = own_session.notes[0].words
        return Chunk(columns, notes, models)

    def _run_procedure(self, name: str, x: Values, ends: Values, row_keys: np.ndarray, session: Session) -> Columns:
        procedure = self.run[name]
        arguments: dict[str, object] = {}
        if "seed" in named_arguments(procedure):
            arguments["seed"] = keys_from(row_keys)
        if self.effects:
            arguments |= self.effects.arguments_for(procedure)
        try:
            estimands: list[Estimand] = []
            with within(replace(session, estimands=estimands)):
                result = procedure(_as_observed(x, ends), **arguments)
                truths = {id(each.low): true_value(each, self.dist, self.effects) for each in estimands}
                return named_columns(name, result, len(x), truths)
        except Exception as error:
            error.add_note(f"It came from run[{name!r}], which was given a batch of shape {x.shape}.")
            raise

    def _ends(self, x: Values, key: Words, start: int, stop: int) -> Values:
        """The age at which each unit is censored, or None if the samples are complete."""
        if self.stopping is None:
            return self._horizon
        uniform = None if self.stopping.law is None else np.asarray(self._stream(None, key, start, stop))
        ends = self.stopping.ends(np.asarray(x), uniform)
        return np.where(ends == np.inf, self._horizon or np.inf, ends)

    @cached_property
    def _horizon(self) -> float | None:
        """The age by which all but a trace of the failures have come, if some units never fail."""
        if not isinstance(self.dist, Model) or not can_have_cured_units(type(self.dist)):
            return None
        laws = self.effects.laws(self.dist) if self.effects and not self.effects.is_accelerated else self.dist
        failing = laws.cdf(np.inf)
        if np.all(failing == 1):
            return None
        scales = self.effects.scales() if self.effects and self.effects.is_accelerated else 1
        return float(np.max(laws.ppf(failing * (1 - _LAST_FAILURES)) * scales))

    def _draw(self, key: Words, start: int, stop: int) -> Values:
        """The samples of these replications, one in each row. Any but one law of our own is given uniform draws."""
        by_unit = self.effects.laws(self.dist) if self.effects and not self.effects.is_accelerated else None
        own_law = self.dist if isinstance(self.dist, Distribution) and not by_unit else None
        drawn = self._stream(own_law, key, start, stop)
        xp = jnp if on_device() else np
        if own_law:
            return drawn
        if by_unit:
            return xp.asarray(draws_from(by_unit, np.asarray(drawn)))
        return xp.asarray(self.dist.ppf(np.asarray(drawn)), float)

    def _stream(self, law: Distribution | None, key: Words, start: int, stop: int) -> Values:
        """These replications' part of the key's stream: the law's draws, or uniform ones if there is none."""
        count = (stop - start) * self.n
        draw_block = carried(_block, optimised=repays_optimising(_block, count))
        xp, size = (jnp, min(power_of_two(count, _BLOCK), _WIDE_BLOCK)) if on_device() else (np, _BLOCK)
        firsts = range(start * self.n, stop * self.n, size)
        blocks = [draw_block(law, key, np.int64(first), size=size) for first in firsts]
        return xp.concatenate(blocks)[:count].reshape(-1, self.n)


def _as_observed(x: Values, ends: Values) -> Values | Lifetimes:
    """A procedure's own copy of the lives, which are censored at their ends if they have any."""
    if ends is None:
        return x.copy()
    lives = np.asarray(x)
    return Lifetimes(np.minimum(lives, ends), np.where(lives > ends, np.inf, lives))


@program
def _block(dist: Distribution | None, key: Words, first: jax.Array, *, size: int) -> jax.Array:
    """A block of the key's stream from the place ``first`` on: the law's draws, or uniform ones if there is none."""
    uniform = uniform_at(key, first + jnp.arange(size))
    return uniform if dist is None else draws(dist, uniform)


def _check_law(dist: StudyLaw) -> None:
    if not callable(getattr(dist, "ppf", None)) or isinstance(dist, type):
        raise ValueError(f"dist must be a distribution with a ppf, such as bbsjax.BBS(0.5, 1, -1), not {dist!r}")
    numbers = jax.tree.leaves(dist) if isinstance(dist, Distribution) else [dist.ppf(0.5)]
    if any(np.ndim(number) or np.isnan(number) for number in numbers):
        raise ValueError("dist must be one law, with one number for each parameter; run a study for each")


def _check_procedures(run: Procedures) -> None:
    if not isinstance(run, Mapping) or not run:
        raise ValueError('run must map names to functions, as in {"fit": bbsjax.fit}')
    for name, procedure in run.items():
        if not isinstance(name, str) or not name or not callable(procedure):
            raise ValueError(f"run must map names to functions, but it has {name!r}: {procedure!r}")
        if "seed" in getattr(procedure, "keywords", ()):
            raise ValueError(f"run[{name!r}] sets a seed, but each replication has its own; pass it to simulate")


def _describe_law(dist: StudyLaw) -> dict[str, object]:
    """One of our laws is known by its model and parameters, and any other by some quantiles and its arguments."""
    if not isinstance(dist, Distribution):
        return {
            "quantiles": [f"{quantile:.10g}" for quantile in dist.ppf(np.array(_TELLING_QUANTILES))],
            "arguments": describe([getattr(dist, "args", None), getattr(dist, "kwds", None)]),
        }
    description: dict[str, object] = {"model": type(dist).__name__}
    description |= {name: float(value) for name, value in dist.params.items()}
    if is_users_model(type(dist)):
        description["code"] = describe(type(dist))
    return description
