"""What a fit owes to each row of its sample: by deleting the row, and by differentiating the fit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.frames import Labels
from bbsjax.data.observations import Observations
from bbsjax.data.parsing import from_arrays
from bbsjax.inference.fitting.constrained import finite_params
from bbsjax.inference.fitting.divergence import objectives
from bbsjax.inference.fitting.implicit import slopes_by_row
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.models.base import Distribution, spec, support_of, unchecked
from bbsjax.models.model import gives
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import padded_size
from bbsjax.solvers.problem import Problem

_MOST_WORK = 8_000_000  # refits, times rows, times parameters
_LEAST_PARAMETERS = 4  # fewer cost as much as these
_LEAST_REFITS = 8
_MOST_COPIED = 2_000_000  # values in a batch of refits


@dataclass(frozen=True, eq=False, repr=False)
class Influence:
    """What ``influence`` returns. Each attribute has a value for each row, in the order of the data.

    They are pandas Series if the data had an index, and otherwise arrays.

    Attributes
    ----------
    params
        The estimates without the row, by name.
    displacement
        Twice the fall in the whole sample's objective, at the estimates without the row.
    cook
        Cook's distance: the squared change in the estimates, in their covariance, over the number that are free.
    local
        The curvature of the displacement in the row's case weight.
    direction
        The row's part in the change of weights that has the greatest curvature. Their squares add up to 1.
    leverage
        The generalised leverage: how fast the row's fitted value follows its observation.
    exact
        Whether the row's deletion is a refit. In a large sample, most are one Newton step from the estimates.
    """

    params: dict[str, Values]
    displacement: Values
    cook: Values
    local: Values
    direction: Values
    leverage: Values
    exact: Values

    @property
    def columns(self) -> dict[str, Values]:
        """All the attributes, for ``pandas.DataFrame``. An estimate's column is named as in "without.shape"."""
        measures = {name: values for name, values in vars(self).items() if name != "params"}
        return measures | {f"without.{name}": values for name, values in self.params.items()}

    def __repr__(self) -> str:
        from bbsjax.output.text.influence import describe_influence

        return describe_influence(self)


class _Slopes(NamedTuple):
    """For each row, with the parameters along a second axis."""

    scores: Values  # of the whole row
    moves: Values  # of the estimates, as the log of its weight grows
    leverage: Values


def influence_on(fit: Fit) -> Influence:
    if fit.batch.shape:
        raise ValueError("influence takes the fit of one sample, not a batch")
    if not fit.problem.free:
        raise ValueError("every parameter is fixed, so no row has any influence")
    if not fit.success:
        raise ValueError('influence needs a finite maximum, and so a fit whose status is "ok"')
    fit.batch.check_unchanged()
    (group,) = fit.batch.groups
    rows = group.given.map(np.asarray).having("weights")
    n = rows.x.shape[1]
    estimates = finite_params(fit)[:, 0]
    padded = rows.padded(1, padded_size(n, optimised=False)).select(0)
    scores, moves, leverage = (values[:n] for values in _slopes.compute(padded, fit.problem, estimates))

    without = estimates[None] - moves
    displacement = (scores * moves).sum(axis=1)
    local = 2 * displacement
    exact = rows.weights[0] == 0
    refitted = _rows_to_refit(np.where(exact, -np.inf, displacement), len(estimates))
    exact[refitted] = True
    step = max(1, _MOST_COPIED // n)
    for start in range(0, len(refitted), step):
        part = refitted[start : start + step]
        without[part], displacement[part] = _deletions(fit, rows, part)
    _warn_of_gaps(without, exact)

    def labelled(values: np.ndarray) -> Values:
        return _with_labels(values, fit.batch.labels)

    return Influence(
        params={name: labelled(values) for name, values in zip(fit.params, without.T, strict=True)},
        displacement=labelled(displacement),
        cook=labelled(_cooks_distances(fit, without - estimates[None])),
        local=labelled(local),
        direction=labelled(_steepest_direction(scores, moves)),
        leverage=labelled(leverage),
        exact=labelled(exact),
    )


@program
def _slopes(data: Observations, problem: Problem, theta: jax.Array) -> _Slopes:
    by_weight, by_value = slopes_by_row(data, problem, theta)
    data = data.without(data.weights == 0)

    def of_row(row: Observations, by_value: jax.Array) -> tuple[jax.Array, jax.Array]:
        row = row.map(jnp.atleast_1d)

        def law_at(theta: jax.Array) -> Distribution:
            return unchecked(problem.model, *theta)

        score = jax.grad(lambda theta: row.log_likelihood(law_at(theta)))(theta)
        _, leverage = jax.jvp(lambda theta: _fitted_value(row.own(law_at(theta))).reshape(()), (theta,), (by_value,))
        return score, leverage

    scores, leverage = jax.vmap(of_row)(data, by_value.T)
    return _Slopes(scores, (by_weight * data.weights[None]).T, leverage)


def _fitted_value(law: Distribution) -> jax.Array:
    """The law's scale or location, or failing those its median or its mean. For positive lives it is the log."""
    name = spec(law).leading
    if name:
        value = law.params[name]
    elif gives(law, "quantile", "cumulative", "log_survival"):  # type: ignore[arg-type]
        value = law.ppf(0.5)
    else:
        value = law.mean()
    return jnp.log(value) if support_of(law) == POSITIVE else value


def _rows_to_refit(displacement: np.ndarray, n_params: int) -> np.ndarray:
    """All the rows that count, or if that would take too long, those that one step shows to matter most."""
    affordable = max(_LEAST_REFITS, _MOST_WORK // (len(displacement) * max(n_params, _LEAST_PARAMETERS)))
    chosen = np.argsort(-displacement, kind="stable")[:affordable]
    return np.sort(chosen[displacement[chosen] != -np.inf])


def _deletions(fit: Fit, rows: Observations, deleted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimates without each of these rows, and the likelihood displacements."""
    weights = np.repeat(rows.weights.astype(float), len(deleted), axis=0)
    weights[np.arange(len(deleted)), deleted] = 0
    (refits,) = fit_each(from_arrays(replace(rows, weights=weights), None), [fit.problem])
    laws = unchecked(fit.problem.model, *finite_params(refits))
    heights = map_rows(objectives, [laws], fit.batch.repeated(len(deleted)), refits.reached, fit.problem.penalty)
    params = np.where(refits.reached[:, None], np.stack(list(refits.params.values()), axis=1), np.nan)
    return params, np.maximum(2 * (fit.solution.objective - heights), 0)


def _cooks_distances(fit: Fit, changes: np.ndarray) -> np.ndarray:
    free = np.isin(fit.problem.spec.names, fit.problem.free)
    in_errors = changes[:, free] / fit.covariance.se[None, free]
    with np.errstate(invalid="ignore"):
        squares = ((in_errors @ np.linalg.inv(fit.correlation[0][free][:, free])) * in_errors).sum(axis=1)
    return np.where(np.isinf(in_errors).any(axis=1), np.inf, squares / free.sum())


def _steepest_direction(scores: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The leading eigenvector of scores @ moves.T, from that of the small matrix with the factors exchanged."""
    sizes = np.abs(scores).max(axis=0, keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1.0)
    small = (moves * sizes).T @ (scores / sizes)
    if not np.isfinite(small).all():
        return np.full(len(scores), np.nan)
    values, vectors = np.linalg.eig(small)
    direction = (scores / sizes) @ vectors[:, values.real.argmax()].real
    return direction / np.linalg.norm(direction) * np.sign(direction[np.abs(direction).argmax()])


def _warn_of_gaps(without: np.ndarray, exact: np.ndarray) -> None:
    notes = []
    if not exact.all():
        notes.append(
            f"With {len(exact):,} rows, only the {exact.sum():,} most influential were deleted and refitted. For the "
            "others, the deletion is one Newton step from the estimates."
        )
    if n_failed := np.isnan(without).any(axis=1).sum():
        notes.append(f"The model cannot be fitted without {n_failed:,} of the rows, whose deletions are NaN.")
    if n_unbounded := np.isinf(without).any(axis=1).sum():
        notes.append(f"Without {n_unbounded:,} of the rows, some estimate is infinite.")
    warn(Code.INFLUENCE, " ".join(notes))


def _with_labels(values: np.ndarray, labels: Labels | None) -> Values:
    if labels is None:
        return values
    import pandas as pd  # the labels are its own, so it has been imported

    return pd.Series(values, index=labels)
