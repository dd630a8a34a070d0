"""The penalised log-likelihood to second order, from the model's own code, made as cheap as it can be to repeat."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.likelihood.penalties import PenalisedUnits, Penalty
from bbsjax.models.base import interior, unchecked
from bbsjax.models.functions import Functions
from bbsjax.numerics.arrays import combination, materialise, sums_along_rows
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.numerics.rewriting.hoisting import Hoisted, hoisted
from bbsjax.numerics.rewriting.streamlining import streamlined
from bbsjax.runtime.precision import Values
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.chart import Chart, Order, Stride, by_parameter, constants_at
from bbsjax.solvers.newton.constraints import Surface, Wanted
from bbsjax.solvers.newton.derivatives import (
    Quadratic,
    Scalars,
    Term,
    of_scalar,
    of_sum,
    to_first_order,
    to_second_order,
)
from bbsjax.solvers.newton.kinks import Smoothed, relative
from bbsjax.solvers.newton.origin import Origin
from bbsjax.solvers.newton.run import Run

_LEAST_WIDTH = 0.1  # of a regression's log scale, as a share of the mean size of the log lives' residuals
_KINK_MOBILITY = 3.0  # over the root of the band, so that it is about 1 in the widest
_FLAT_TOP = 1e-6  # a curvature for each unit, since the top may be exactly flat between two kinks and any point will do


class _Moving(NamedTuple):
    """What changes from step to step, as one unit sees it."""

    places: Scalars  # each constant's move, and then each predictor
    band: jax.Array
    order: Order | None


class _Shared(NamedTuple):
    """What a sample's units have in common."""

    origins: dict[str, jax.Array]  # of the constants
    n: jax.Array


class _Unit(NamedTuple):
    data: Observations
    leverage: jax.Array | None  # where the penalty varies by unit


class SampleInputs(NamedTuple):
    """The objective's inputs that a sample's units share."""

    hoisted: list[jax.Array]  # what the model's code computes from the constants' origins
    n: jax.Array
    free: jax.Array
    stride: Stride
    order: Order | None
    chart: Chart | None = None  # these two are for a constraint, or a penalty that is differentiated apart
    units: jax.Array | None = None
    wanted: Wanted | None = None


class UnitInputs(NamedTuple):
    """The objective's inputs that have a value for each unit."""

    hoisted: list[jax.Array]  # what the model's code computes from the data
    weights: jax.Array
    predictors: dict[str, jax.Array]  # at the origin, unless that is 0
    columns: dict[str, jax.Array]
    penalised: PenalisedUnits | None = None  # for a penalty that is differentiated apart


class Inputs(NamedTuple):
    """All that the objective needs of a sample, which a lane fetches at every turn."""

    shared: SampleInputs
    by_unit: UnitInputs


class Objective:
    """One model's objective, with one penalty, for one kind of data."""

    def __init__(
        self, axes: Axes, penalty: Penalty, functions: Functions | None, parts: frozenset[str], tuned: bool
    ) -> None:
        """``functions`` are those of a constraint."""
        self._axes = axes
        self._functions = functions
        self._penalty = penalty
        self._tuned = tuned
        self._names = tuple(axes.map.places)
        # A penalty in closed form joins each unit's term. Any other is costly to trace, and is differentiated apart.
        self._joins_penalty = penalty.is_closed_form
        self._penalty_is_apart = penalty.kind != "none" and not penalty.is_closed_form
        self._by_unit = bool(penalty.varying_in(axes.model))
        self._term = self._hoisted(parts)

    def _hoisted(self, parts: frozenset[str]) -> Hoisted:
        axes = self._axes
        number: Values = jax.ShapeDtypeStruct((), np.float64)
        flag: Values = jax.ShapeDtypeStruct((), bool)
        order = Order(flag, flag, number) if axes.reflects else None
        data = Observations(
            number,
            **{part: flag if part == "censored" else number for part in parts - {"weights"}},
            support=axes.family.support,
        )
        origins: dict[str, Values] = dict.fromkeys(axes.map.constants, number)
        examples = (
            _Moving((number,) * len(self._names), number, order),
            _Shared(origins, number),
            _Unit(data, number if self._joins_penalty and self._by_unit else None),
        )
        moving, shared, unit = jax.tree.map(lambda _: False, examples)
        positive = {name: axes.family.bounds[name] == POSITIVE for name in axes.map.constants}
        is_positive = (
            moving,
            shared._replace(origins=positive),
            unit._replace(data=replace(unit.data, x=data.floor == 0)),
        )

        def on_vectors(moving: _Moving, shared: _Shared, unit: _Unit) -> tuple[jax.Array, jax.Array]:
            term, penalty = self._of_unit(moving, shared, unit._replace(data=unit.data.map(jnp.atleast_1d)))
            return term.reshape(()), penalty

        try:
            function: Callable[..., tuple[jax.Array, jax.Array]] = jax.jit(self._of_unit)
            jax.eval_shape(function, *examples)
        except (IndexError, TypeError, ValueError):  # the model takes x for a vector, as in x[:, None]
            function = on_vectors
        return hoisted(function, examples, is_positive)

    def _of_unit(self, moving: _Moving, shared: _Shared, unit: _Unit) -> tuple[jax.Array, jax.Array]:
        """One unit's log-likelihood, and its share of the penalty."""
        axes = self._axes
        places = dict(zip(self._names, moving.places, strict=True))
        values = constants_at(axes, shared.origins, places, moving.order)
        values |= {name: predictor.link.from_line(places[name]) for name, predictor in axes.map.varying.items()}
        law = interior(unchecked(axes.map.family, *(values[name] for name in axes.family.names)))
        term = unit.data.terms(Smoothed(law, moving.band) if axes.family.kinked else law).reshape(())
        if not self._joins_penalty:
            return term, jnp.zeros(())
        share = 1 / shared.n if unit.leverage is None else unit.leverage
        return term, share * self._penalty.of_law(law, 1 / share)

    def prepare(
        self, origin: Origin, free: jax.Array, columns: jax.Array, wanted: Wanted | None
    ) -> tuple[Chart, Inputs]:
        """Each sample's chart and inputs. ``columns`` are the covariates as they were given."""
        axes = self._axes
        weights = origin.data.weights
        n = weights.sum(-1)[None]
        origins = by_parameter(axes, origin.params)
        common = _Shared({name: origins[name][0] for name in axes.map.constants}, n[0])
        penalised = jax.vmap(partial(self._penalty.units_in, axes.model), -2, -2)(columns, weights)
        unit = _Unit(
            replace(origin.data, weights=None), penalised.leverages if penalised and self._joins_penalty else None
        )
        by_unit = UnitInputs(
            hoisted=jax.vmap(jax.vmap(self._term.of_unit, (None, 0)))(common, unit),
            weights=weights,
            predictors=origin.predictors,
            columns={name: span.columns for name, span in origin.spans.items()},
        )

        bases = {name: span.basis for name, span in origin.spans.items()}
        chart = Chart(origin.params, free, Stride(jnp.ones(free.shape), jnp.ones(free.shape)), bases)
        of_sample = [values[None] for values in jax.vmap(self._term.of_sample)(common)]
        shared = SampleInputs(of_sample, n, free, chart.stride, chart.order(axes))
        chart = chart._replace(stride=Stride.of(axes, self._widths(origin, Inputs(shared, by_unit))))
        shared = shared._replace(stride=chart.stride, order=chart.order(axes))
        if self._penalty_is_apart or wanted:
            shared = shared._replace(chart=chart, units=origin.units, wanted=wanted)
        if self._penalty_is_apart:
            by_unit = by_unit._replace(penalised=penalised)
        return chart, Inputs(shared, by_unit)

    def _widths(self, origin: Origin, inputs: Inputs) -> jax.Array:
        """From the mean square of each score. A score near 0 says little, so a width has a cap.

        Where the likelihood is 0 or NaN, the scores say nothing, and the cap stands.
        """
        axes = self._axes
        n = inputs.shared.n
        scores = self._each(to_first_order, inputs, jnp.zeros_like(origin.params), jnp.zeros_like(n), penalised=False)
        squares = [inputs.by_unit.weights * score**2 for score in scores.slopes]
        loglik, *sums = sums_along_rows([scores.value, *squares])
        widths = []
        for name, total in zip(self._names, sums, strict=True):
            place = axes.map.places[name]
            cap: jax.Array | float = 1.0
            if axes.line(name).is_real:
                values = origin.predictors.get(name, origin.params[place].T)
                size = jnp.abs(values).max(-1)[None]
                if axes.family.support.is_real:  # the parameter may have the data's unit
                    size = jnp.maximum(size, jnp.ptp(origin.data.x, axis=-1)[None])
                cap = 2 * jnp.maximum(size, 1) if axes.family.bounds[name].is_real else size
            is_known = jnp.isfinite(loglik + total)[None]
            width = jnp.where(is_known, jnp.minimum(jnp.sqrt(n / total[None]), cap), cap)
            if name == axes.divisor:  # it moves at most two widths a step, and a poor start has huge scores
                residuals = inputs.by_unit.weights * jnp.abs(jnp.log(origin.data.x))
                width = jnp.maximum(width, _LEAST_WIDTH * residuals.sum(-1)[None] / n)
            widths.append(jnp.broadcast_to(width, origin.params[place].shape))
        return jnp.concatenate(widths)

    def _each(
        self, differentiate: Callable[..., Term], inputs: Inputs, moves: jax.Array, band: jax.Array, penalised: bool
    ) -> Term:
        """Every unit's term with its derivatives. What depends on constants alone is computed once for each lane."""
        axes = self._axes
        shared, by_unit = inputs

        def of_unit(moving: _Moving, of_sample: list[jax.Array], of_unit: list[jax.Array]) -> Term:
            def term(places: Scalars) -> jax.Array:
                loglik, penalty = self._term.finish(moving._replace(places=places), of_sample, of_unit)
                return loglik - penalty if penalised and self._joins_penalty else loglik

            return differentiate(term, moving.places)

        places = []
        for name, move in by_parameter(axes, moves).items():
            if name in axes.map.constants:
                places.append(move[0])
                continue
            predictor = by_unit.predictors.get(name, jnp.zeros_like(by_unit.weights))
            if name in by_unit.columns:
                predictor += combination(move[..., None], by_unit.columns[name])
            places.append(predictor)

        band, order, of_sample = jax.tree.map(lambda row: row[0], (band, shared.order, shared.hoisted))
        varies = _Moving(tuple(None if name in axes.map.constants else 0 for name in self._names), None, None)  # type: ignore[arg-type,misc]
        of_lane = jax.vmap(streamlined(of_unit, self._tuned), (varies, None, 0), axis_size=by_unit.weights.shape[1])
        return jax.vmap(of_lane)(_Moving(tuple(places), band, order), of_sample, by_unit.hoisted)

    def surface(self, shared: SampleInputs, band: jax.Array, held: jax.Array | bool) -> Surface:
        """That of the constraint. As the band narrows, a kink gives way less, or it would be knocked off its place."""
        if not (self._functions and shared.wanted and shared.chart) or shared.units is None:
            raise LookupError("there is no constraint")
        stiffness = jnp.where(self._axes.kinked, jnp.minimum(_KINK_MOBILITY * jnp.sqrt(band), 1.0), 1.0)
        mobility = jnp.where(shared.free & ~jnp.asarray(held), shared.stride.reach * stiffness, 0.0)
        return Surface(self._axes, self._functions, shared.wanted, shared.chart, shared.units, mobility)

    def after_step(self, inputs: Inputs, run: Run) -> tuple[Run, Quadratic]:
        """The objective at the end of a run's step. Under a constraint, that is first bent to end on its surface."""
        if not self._functions:
            return run, self(inputs, run.z + run.step, run.band, run.held)
        surface = self.surface(inputs.shared, run.band, run.held)
        z, is_met = surface.reached_from(run.z + run.step, is_start=run.value == -jnp.inf)
        local = surface.along(self(inputs, z, run.band, run.held), z, inputs.shared.n)
        return run._replace(step=z - run.z), local._replace(value=jnp.where(is_met, local.value, jnp.nan))

    def __call__(self, inputs: Inputs, z: jax.Array, band: jax.Array, held: jax.Array) -> Quadratic:
        """With the kinks smoothed within the band, and with the fixed and held coordinates made inert."""
        axes = self._axes
        shared, by_unit = inputs
        kinked = np.flatnonzero(axes.kinked)
        if kinked.size:
            band = jnp.where((shared.free & axes.kinked).any(0, keepdims=True), band, 0.0)
            held |= axes.kinked & (band == 0)
            band = relative(band, shared.stride.width[kinked[0]][None])

        moves, band = materialise((shared.stride.moves(axes, z), band))
        each = self._each(to_second_order, inputs, moves, band, penalised=True)
        none = jnp.zeros((0, *by_unit.weights.shape))
        columns = [None if name in axes.map.constants else by_unit.columns.get(name, none) for name in self._names]
        local = of_sum(each, by_unit.weights, columns).through(lambda z: shared.stride.moves(axes, z), z)
        if self._penalty_is_apart:
            penalty = streamlined(partial(of_scalar, self._penalty_at), self._tuned)
            local = jax.tree.map(jnp.subtract, local, penalty(z, shared, by_unit.penalised))
        if kinked.size:
            local = local.plus_diagonal(jnp.where(axes.kinked, -_FLAT_TOP * shared.n, 0.0))
        return materialise(local.restricted(materialise(shared.free & ~held)))

    def _penalty_at(self, z: jax.Array, shared: SampleInputs, penalised: PenalisedUnits | None) -> jax.Array:
        """In one lane, and up to a constant."""
        chart = jax.tree.map(lambda values: values[..., None], shared.chart)
        params = chart.params(self._axes, z[:, None])[:, 0]
        if callable(self._penalty.kind):  # only a user's can depend on the data's unit
            params *= shared.units
        return self._penalty.of_model(self._axes.model, params, shared.n[0], penalised)
