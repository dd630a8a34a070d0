"""One sample as the search sees it: in a safe unit, with its chart, and its objective to second order."""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.basis import say_of, standardised
from bbsjax.data.observations import Observations
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.regression import family_of
from bbsjax.solvers.newton.chart import Chart, first_coefficient, kinked_axes, kinked_axis, widths
from bbsjax.solvers.newton.derivatives import Point, Quadratic, of_scalar, of_sum, restricted
from bbsjax.solvers.newton.kinks import Smoothed

_QUANTILES = 32  # that a starting rule gets


class Family(NamedTuple):
    """What all the samples share."""

    model: type[Model]
    penalty: Penalty
    tuned: Callable[[Any], Any]  # wraps each function that runs the model's code

    @property
    def is_scale(self) -> np.ndarray:
        return np.array([name == spec(self.model).scale for name in spec(self.model).names])

    def units(self, unit: jax.Array) -> jax.Array:
        """Of each parameter, given that of the data."""
        return jnp.where(self.is_scale, unit, 1.0)


class Sample(NamedTuple):
    data: Observations
    chart: Chart
    unit: jax.Array
    n: jax.Array
    wanted: jax.Array
    edges: jax.Array  # the kink's coordinate at the least and the greatest value, if the model has one


def quantiles(data: Observations) -> jax.Array:
    """For rows of samples, what a starting rule gets: the extremes, and quantiles at even steps between them.

    Their number is fixed, so that neither the padding nor counts in place of repeats can change the start.
    """
    x, weights = data.middle, data.weights
    levels = np.r_[0, (np.arange(1, _QUANTILES - 1) + 0.5) / _QUANTILES, 1 - 1e-15]

    def weighted(x: jax.Array, weights: jax.Array) -> jax.Array:
        sums = jnp.cumsum(weights)
        return x[jnp.searchsorted(sums, levels * sums[-1], side="right")]

    n = weights[0].sum()
    plain = jnp.all(weights == (np.arange(x.shape[1]) < n)[None])
    found = jax.lax.cond(plain, lambda: x[:, (levels * n).astype(int)], lambda: jax.vmap(weighted)(x, weights))
    return found if data.lower is None else jnp.sort(found)


def prepare(
    family: Family, data: Observations, quantiles: jax.Array, first: jax.Array, fixed: jax.Array, wanted: jax.Array
) -> Sample:
    """Where ``first`` is NaN the model's rule gives the start, and where ``fixed`` is NaN the parameter is free."""
    model = family.model
    rule = zip(spec(model).bounds.values(), model.start(quantiles).params.values(), strict=True)
    start = jnp.stack([jnp.where(bounds.hold(value), value, bounds.from_line(0.0)) for bounds, value in rule])
    start = jnp.where(jnp.isnan(fixed), jnp.where(jnp.isnan(first), start, first), fixed)

    # Far from 1, the square of a scale overflows in the derivatives, so the search then takes it as the unit.
    # Doing so always would spoil the estimates of a model that is wrong about its scale.
    scale = start[family.is_scale.argmax()] if family.is_scale.any() else jnp.ones(())
    unit = jnp.where((scale > 1e50) | (scale < 1e-50), scale, 1.0)
    origin, data = start / family.units(unit), data.in_units(unit)
    chart, kinked = Chart(origin, widths(model, origin, data), jnp.isnan(fixed)), kinked_axis(model)
    edges = jnp.zeros(2) if kinked is None else jnp.log(jnp.stack([data.x.min(), data.x.max()]) / origin[kinked])
    return Sample(data, chart, unit, data.weights.sum(), wanted, edges)


def prepare_regression(
    family: Family, data: Observations, first: jax.Array, fixed: jax.Array, needed: jax.Array, wanted: jax.Array
) -> Sample:
    """From the start for its least-squares residuals. A lognormal law's quantiles stand for theirs, to spare a sort."""
    own, shapes = family_of(family.model), first_coefficient(family.model)
    (data, basis, valid), i = standardised(data, fixed[shapes:], needed), spec(own).names.index(spec(own).scale)
    logs, say = jnp.log(data.middle), say_of(data)
    centre = (say * logs).sum() / say.sum()
    spread = jnp.sqrt((say * (logs - centre) ** 2).sum() / say.sum())
    scores = np.array([-1e9, *(NormalDist().inv_cdf((k + 0.5) / _QUANTILES) for k in range(1, _QUANTILES - 1)), 1e9])
    rough = jnp.exp(jnp.clip(centre + spread * scores, logs.min(), logs.max()))
    first_own, fixed_own = (jnp.insert(values[:shapes], i, jnp.nan) for values in (first, fixed))
    plain = prepare(
        family._replace(model=own), replace(data, covariates=None), rough, first_own, fixed_own, wanted & valid
    )

    (origin, width, *_), asked = plain.chart, basis.coordinates(first[shapes:])
    start = jnp.where(jnp.isnan(asked), basis.level * jnp.log(origin[i] * plain.unit), asked)
    origin, width = (jnp.r_[v[:i], v[i + 1 :], new] for v, new in ((origin, start), (width, width[i] + 0 * start)))
    chart, edges = Chart(origin, width, jnp.isnan(fixed), basis), jnp.array([-jnp.inf, jnp.inf])
    return plain._replace(data=data, chart=chart, unit=jnp.ones(()), edges=edges)


def objective(family: Family, sample: Sample, z: jax.Array, band: jax.Array, held: jax.Array) -> Quadratic:
    """With its kinks smoothed within the band, and with the fixed and held coordinates made inert."""
    (model, penalty, _), (data, chart, unit, n, *_), kinked = family, sample, kinked_axes(family.model)
    if kinked:
        band *= chart.free[np.array(kinked)].any()
        held |= np.isin(np.arange(len(z)), kinked) & (band == 0)

    def terms(law: Model) -> jax.Array:
        plain = replace(data, covariates=None)
        return plain.terms(Smoothed.of(law, band, chart.width[kinked[0]]) if kinked else law)

    def with_shift(point: Point) -> jax.Array:
        """A regression's terms, of the shapes and a shift in every log scale."""
        law: Any = chart.law_in_basis(model, (*point[:-1], *z[len(point) - 1 :]))
        return terms(law.with_scale(jnp.exp(law.log_scale(data.covariates) + chart.width[-1] * point[-1])))

    if data.covariates is None:
        local = of_sum(lambda z: terms(chart.law(model, z)), data.weights, tuple(z))
    else:
        local = of_sum(with_shift, data.weights, (*z[: first_coefficient(model)], jnp.zeros(())), data.covariates)
    if penalty.kind != "none":
        local = jax.tree.map(
            jnp.subtract, local, of_scalar(lambda z: penalty.in_units(chart.law(model, z), n, unit), z)
        )
    for i in kinked:  # the top may be exactly flat between two kinks, and any point of it will do
        local.hessian[i][i] -= 1e-6 * n
    return restricted(local, chart.free & ~held)
