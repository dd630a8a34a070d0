"""Each sample's first start, from the model's own rule, and the sample as the search sees it from there."""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.covariates.orthogonal import SLIGHT
from bbsjax.data.least_squares import EXACT_FIT, starting_weights, too_close
from bbsjax.data.observations import Observations
from bbsjax.models.base import spec
from bbsjax.numerics.arrays import largest, total
from bbsjax.numerics.loops import with_shortcut
from bbsjax.runtime.devices import is_wide
from bbsjax.runtime.precision import Values
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.basis import Span

_QUANTILES = 32  # that a starting rule gets: the extremes, and the rest at even steps between them
_SHARES = (np.arange(1, _QUANTILES - 1) + 0.5) / _QUANTILES
_FAR_FROM_ONE = 1e50  # the square of a scale beyond this could overflow in the derivatives
_NUDGE = 1e-3  # in the logs of the lives, or on the whole line in their spread, to see which parameters follow them


class Origin(NamedTuple):
    """The first start of each sample, and its data."""

    params: jax.Array
    units: jax.Array  # in which each parameter is given here, which is 1 for all but a scale far from 1
    data: Observations  # without covariates, and in the unit of the search
    spans: dict[str, Span]  # for each parameter that has terms
    predictors: dict[str, jax.Array]  # at the start, except for a scale that the lives have been divided by
    valid: jax.Array


def origin_of(
    axes: Axes, data: Observations, columns: jax.Array, asked: jax.Array, fixed: jax.Array, needed: jax.Array
) -> Origin:
    """From samples in which a row of weight 0 is a copy of one that counts, and the columns of their covariates.

    The model's rule gives the start where ``asked`` is NaN, and a parameter is free where ``fixed`` is NaN.
    """
    asked = jnp.where(jnp.isnan(fixed), asked, fixed)
    if axes.map.predictors:
        params, spans, valid = _regression_start(axes, data, columns, fixed, needed)
    else:
        params = jnp.concatenate(list(_by_rule(axes, _quantiles(data)).values()))
        spans, valid = {}, jnp.ones_like(params[:1], bool)
    params = jnp.where(jnp.isnan(asked), params, asked)
    predictors = {name: axes.map.linear_predictor(name, params[..., None], columns) for name in axes.map.varying}

    # A constant scale is the unit only where it must be, since that would spoil the estimates of a model that is
    # wrong about its scale.
    is_scale = axes.of(spec(axes.model).scale)
    units = jnp.ones_like(params)
    if axes.divisor:
        data = data.divided_by(jnp.exp(predictors.pop(axes.divisor)))
    elif is_scale.any():
        scale = params[is_scale[:, 0]]
        unit = jnp.where((scale > _FAR_FROM_ONE) | (scale < 1 / _FAR_FROM_ONE), scale, 1.0)
        units = jnp.where(is_scale, unit, 1.0)
        data = data.divided_by(unit.T)
    return Origin(params / units, units, data, spans, predictors, valid)


def _quantiles(data: Observations) -> jax.Array:
    """Their number is fixed, so that neither the padding nor counts in place of repeats can change the start."""
    x = data.middle
    weights = data.weights
    levels = np.r_[0, _SHARES, 1 - 1e-15]

    def weighted(x: jax.Array, weights: jax.Array) -> jax.Array:
        sums = jnp.cumsum(weights)
        return x[jnp.searchsorted(sums, levels * sums[-1], side="right", method="compare_all" if is_wide() else "scan")]

    n = weights[0].sum()
    unweighted = jnp.all(weights == (np.arange(x.shape[1]) < n)[None])
    found = with_shortcut(unweighted, lambda: x[:, (levels * n).astype(int)], lambda: jax.vmap(weighted)(x, weights))
    return found if data.lower is None else jnp.sort(found)


def _by_rule(axes: Axes, quantiles: jax.Array) -> dict[str, jax.Array]:
    """The family's own start. A value that is out of bounds gives way to one in the middle of them."""
    rule = jax.vmap(lambda x: axes.map.family.start(x).params)(quantiles)
    start = {}
    for name, bounds in axes.family.bounds.items():
        start[name] = jnp.where(bounds.hold(rule[name]), rule[name], bounds.from_line(0.0))[None].astype(float)
    return start


def _normal_quantiles(logs: jax.Array, weights: jax.Array) -> jax.Array:
    """They stand for those of the sample's logs, to spare a sort. Other supports have their own kind of log."""
    centre = total(weights * logs) / total(weights)
    spread = jnp.sqrt(total(weights * (logs - centre) ** 2) / total(weights))
    scores = np.array([-1e9, *map(NormalDist().inv_cdf, _SHARES), 1e9])[None]
    return jnp.clip(centre + spread * scores, -largest(-logs), largest(logs))


def _regression_start(
    axes: Axes, data: Observations, columns: jax.Array, fixed: jax.Array, needed: jax.Array
) -> tuple[jax.Array, dict[str, Span], jax.Array]:
    """The rule's start for the lives less their trend, to which the parameters that follow the lives add it back."""
    layout = axes.map
    free = jnp.isnan(fixed)
    held = jnp.where(free, 0.0, fixed)
    known = {name: layout.linear_predictor(name, held[..., None], columns) for name in layout.varying}

    def span(name: str, weights: jax.Array) -> Span:
        return Span.of(columns[layout.term_columns(name)], free[layout.places[name]], weights, data.weights)

    # The columns are orthogonal among the lives that are bounded on both sides, so that a supremum at infinity, as
    # for a category with no failures, lies along one coordinate.
    bounded = data.failed & (data.part("lower") > data.part("entry"))
    among_bounded = data.weights * jnp.where(bounded, 1, SLIGHT)
    spans = {name: span(name, among_bounded) for name, predictor in layout.varying.items() if predictor.terms}
    valid = ~jnp.concatenate([found.collinear for found in spans.values()] or [free[:1] & False]).any(0, keepdims=True)

    logs = data.support.to_line(data.middle)
    weights = starting_weights(data)
    leader = axes.family.scale or (layout.leader or layout.predictors[0]).parameter
    trend = known[leader] + 0 * logs if layout.leader else jnp.zeros_like(logs)
    if leader in spans:
        rough = spans[leader] if data.uncensored else span(leader, weights)
        if layout.leader:
            among_failures = rough if data.uncensored else span(leader, data.weights * data.failed)
            count = free[layout.places[leader]].sum(0, keepdims=True)
            valid &= ~too_close(
                _fits_exactly(data, logs - trend, among_failures), data.failed.sum(-1)[None], count, needed
            )
        trend += rough.fitted(logs - trend)

    if axes.family.scale:
        start = _by_rule(axes, jnp.exp(_normal_quantiles(logs - trend, weights)))
        follows: dict[str, Values] = {name: float(name == axes.family.scale) for name in layout.varying}
    else:
        trend -= total(weights * trend) / total(weights)
        start, follows = _start_with_no_scale(axes, leader, logs, trend, weights)

    params = [start[name] for name in layout.constants]
    for name, found in spans.items():
        values = axes.family.bounds[name].moved(start[name].T, jnp.transpose(follows[name]) * trend)
        wanted = layout.varying[name].link.to_line(values) - known[name]
        wanted = jnp.where(jnp.isfinite(wanted), wanted, 0.0)  # as when a log link is given a negative start
        params.append(found.basis.coefficients(found.coordinates_of(wanted)))
    return jnp.concatenate(params), spans, valid


def _fits_exactly(data: Observations, logs: jax.Array, among_failures: Span) -> jax.Array:
    residuals = logs - among_failures.fitted(logs)
    residuals -= among_failures.fitted(residuals)  # what rounding error has left
    missed = data.failed & (~data.exact | (jnp.abs(residuals) > EXACT_FIT))
    return ~missed.any(-1)[None]


def _start_with_no_scale(
    axes: Axes, leader: str, logs: jax.Array, trend: jax.Array, weights: jax.Array
) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    """The start, and how fast each parameter with a predictor moves with the logs of the lives, as the rule has it."""
    support = axes.family.support
    plain = _normal_quantiles(logs, weights)
    levelled = _normal_quantiles(logs - trend, weights)
    nudge = _NUDGE * (plain[:, -1:] - plain[:, :1] if support.is_real else jnp.ones_like(plain[:, :1]))
    starts = _by_rule(axes, support.from_line(jnp.concatenate([plain, plain - nudge, levelled])))
    thirds = {name: jnp.split(values, 3, axis=1) for name, values in starts.items()}
    follows = {}
    for name in axes.map.varying:
        bounds = axes.family.bounds[name]
        follows[name] = (bounds.to_line(thirds[name][0]) - bounds.to_line(thirds[name][1])) / nudge.T
    has_trend = jnp.abs(follows[leader]) > 0.5
    start = {name: jnp.where(has_trend, of_levelled, of_plain) for name, (of_plain, _, of_levelled) in thirds.items()}
    return start, {name: jnp.where(has_trend, rate, 0.0) for name, rate in follows.items()}
