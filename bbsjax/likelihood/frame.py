"""A sample's likelihood near a fitted law, in coordinates that no unit and no correlation of terms can spoil."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.covariates.orthogonal import SLIGHT, orthogonal
from bbsjax.data.observations import Observations
from bbsjax.likelihood.information import in_own_units
from bbsjax.likelihood.objective import parameter_vector
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.regression import ON_KINK, Regression, kinked_in, standard


class Frame:
    """The scale parameter is in units of its estimate."""

    def __init__(self, dist: Distribution, data: Observations | None, penalty: Penalty, n: jax.Array) -> None:
        self._dist, self._penalty, self.n = dist, penalty, n
        self.standard, self._unit = in_own_units(dist)  # the family's law with a scale of 1
        self.theta = parameter_vector(self.standard)
        self.data: Any = data and data.in_units(self._unit)

    def law(self, theta: jax.Array) -> Any:
        """For ``data``."""
        return unchecked(self._dist, *theta)

    def place(self, other: Distribution) -> jax.Array:
        return parameter_vector(other) / jnp.array([self._unit if n == spec(other).scale else 1 for n in other.params])

    def penalty(self, theta: jax.Array) -> jax.Array:
        return self._penalty.in_units(self.law(theta), self.n, self._unit)

    def information(self, of_one: jax.Array) -> jax.Array:
        """The whole sample's, from that of one observation of the standard law."""
        return self.n * of_one

    def along_kink(self, each: jax.Array) -> jax.Array:
        """The information of the sample, if each row has this much on the kinked parameter's log and no other."""
        return each.sum() * np.diag([name == spec(self._dist).kinked for name in self._dist.params]).astype(float)

    def covariance(self, matrix: jax.Array) -> jax.Array:
        """The parameters', from the coordinates'."""
        return matrix

    def terms(self, theta: jax.Array, penalised: bool) -> jax.Array:
        """Each observation's log-likelihood, less its share of the penalty."""
        return self.data.terms(self.law(theta)) - (self.penalty(theta) / self.n if penalised else 0.0)

    def total(self, theta: jax.Array, penalised: bool) -> jax.Array:
        return jnp.sum(self.data.weights * self.terms(theta, penalised))


class _RegressionFrame(Frame):
    """Each life is over its fitted scale. A coefficient's coordinate is its change, which the free ones make up for.

    They do so exactly at the rows that lie on a kink, whose slope has no one value, and at the others by least squares.
    """

    def __init__(self, dist: Any, data: Any, penalty: Penalty, n: jax.Array, free: jax.Array) -> None:
        self._dist, self._penalty, self.n, self.standard = dist, penalty, n, standard(dist)
        data, self._shapes = data.in_units(jnp.ones(())), len(dist.params) - len(dist.coefficients)
        data = data.in_units(jnp.exp(dist.log_scale(data.covariates)))
        on_kink = data.exact & (jnp.abs(data.x - 1) < ON_KINK) & bool(kinked_in(type(dist)))
        weights = data.weights * jnp.where(on_kink, 1, SLIGHT)
        columns, mixture, loadings, _ = orthogonal(jnp.stack(data.covariates), weights, free[self._shapes :])
        ages = {name: jnp.where(on_kink, 1.0, data.part(name)) for name in data.parts & {"lower"} | {"x"}}
        self.data = replace(data, covariates=tuple(columns), **ages)
        self._mixture, self._loadings = (
            jax.scipy.linalg.block_diag(np.eye(self._shapes), m) for m in (mixture, loadings)
        )
        self._estimate = parameter_vector(dist)
        self.theta = self._estimate.at[self._shapes :].set(0.0)

    def place(self, other: Distribution) -> jax.Array:
        return self.theta + (parameter_vector(other) - self._estimate) @ self._loadings

    def penalty(self, theta: jax.Array) -> jax.Array:
        return self._penalty(self.law(self._estimate + (theta - self.theta) @ self._mixture), self.n)

    def information(self, of_one: jax.Array) -> jax.Array:
        scale = spec(self.standard).names.index(str(spec(self.standard).scale))
        source = np.r_[np.delete(np.arange(len(of_one)), scale), [scale] * len(self.data.covariates)]
        return of_one[source][:, source] * self._products(1.0, self.data.weights)

    def along_kink(self, each: jax.Array) -> jax.Array:
        return self._products(0.0, each)

    def _products(self, of_shapes: float, weights: jax.Array) -> jax.Array:
        columns = jnp.stack([jnp.full_like(weights, of_shapes)] * self._shapes + [*self.data.covariates])
        return (columns * weights[None]) @ columns.T

    def covariance(self, matrix: jax.Array) -> jax.Array:
        return self._mixture.T @ matrix @ self._mixture


def frame_at(dist: Distribution, data: Any, penalty: Penalty, free: jax.Array, n: Any = None) -> Frame:
    """``free`` is a mask over the parameters. Without data, it needs their n."""
    n = data.weights.sum() if n is None else n
    if isinstance(dist, Regression):
        return _RegressionFrame(dist, data, penalty, n, free)
    return Frame(dist, data, penalty, n)
