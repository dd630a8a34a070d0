"""A sample's likelihood near a fitted law, in coordinates that no unit and no correlation of terms can spoil."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.covariates.orthogonal import SLIGHT, orthogonal
from bbsjax.data.observations import Observations
from bbsjax.likelihood.information import expected_information, in_own_units
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, parameter_vector, spec, unchecked
from bbsjax.models.regression import ON_KINK, map_of
from bbsjax.numerics.arrays import combination
from bbsjax.runtime.precision import Values


class Frame:
    """The frame of a model with no covariates. Its coordinates are the parameters, with the scale over its estimate.

    Attributes
    ----------
    theta
        The estimate's coordinates.
    data
        The sample, in the frame's unit. A frame that was made without one serves only for the expected information.
    """

    data: Observations

    def __init__(self, dist: Distribution, data: Observations | None, penalty: Penalty, n: jax.Array) -> None:
        self._dist = dist
        self._penalty = penalty
        self.n = n
        standard, self._unit = in_own_units(dist)
        self.theta = parameter_vector(standard)
        if data is not None:
            self.data = data.in_units(self._unit)

    def law(self, theta: jax.Array) -> Distribution:
        """The law of ``data``, or in a regression that of each of its rows."""
        return unchecked(self._dist, *theta)

    def place(self, other: Distribution) -> jax.Array:
        """The coordinates of another estimate."""
        return parameter_vector(other) / self._units()

    def _units(self) -> jax.Array:
        return jnp.where(np.array(spec(self._dist).names) == spec(self._dist).scale, self._unit, 1.0)

    def changes(self) -> jax.Array:
        """The change in the parameters for a unit of each coordinate, with a row for each of those."""
        return jnp.diag(self._units())

    def natural_slopes(self, slopes: jax.Array) -> jax.Array:
        """A gradient in the parameters, from one in the coordinates."""
        return slopes / self._units()

    def kink_normals(self) -> jax.Array:
        """For each life that lies on its kink, the kink's relative slopes in the coordinates. Other rows are 0."""
        name = spec(self.law(self.theta)).kinked

        def ratios(theta: jax.Array) -> jax.Array:
            return self.law(theta).params[str(name)] / self.data.x

        holds = self.data.exact & (jnp.abs(ratios(self.theta) - 1) < ON_KINK)
        return jnp.where(holds[:, None], jax.jacfwd(ratios)(self.theta), 0.0)

    def penalty(self, theta: jax.Array) -> jax.Array:
        return self._penalty.in_units(self.law(theta), self.n, self._unit)

    def terms(self, theta: jax.Array, penalised: bool) -> jax.Array:
        """Each observation's log-likelihood, less its share of the penalty."""
        terms = self.data.terms(self.law(theta))
        return terms - self.penalty(theta) / self.n if penalised else terms

    def total(self, theta: jax.Array, penalised: bool) -> jax.Array:
        return jnp.sum(self.data.weights * self.terms(theta, penalised))

    def observed_information(self, theta: jax.Array) -> jax.Array:
        """Minus the Hessian of the log-likelihood."""
        return -jax.jacfwd(jax.jacfwd(lambda theta: self.total(theta, penalised=False)))(theta)

    def penalty_hessian(self, theta: jax.Array) -> jax.Array:
        return jax.jacfwd(jax.jacfwd(self.penalty))(theta)

    def expected_information(self, kind: str) -> jax.Array:
        """That of a complete sample, at the estimate."""
        return self.n * expected_information(self.law(self.theta), kind)

    def along_kink(self, each: jax.Array) -> jax.Array:
        """The information of the sample, if each of a row's units has this much on the kink and none on the others."""
        is_kinked = np.array(spec(self._dist).names) == spec(self._dist).kinked
        return jnp.where(np.diag(is_kinked), jnp.sum(self.data.weights * each), 0.0)

    def covariance(self, matrix: jax.Array) -> jax.Array:
        """The parameters' covariance, from the coordinates'."""
        return matrix


class _RegressionFrame(Frame):
    """Each life is over its fitted scale. A coefficient's coordinate is its change, which the free ones make up for.

    They do so exactly at the rows that lie on a kink, whose slope has no one value, and at the others by least squares.
    A *place* is a constant itself, or a linear predictor. Autodiff sees only each row's few places.
    """

    def __init__(self, dist: Distribution, data: Observations, penalty: Penalty, n: jax.Array, free: jax.Array) -> None:
        self._dist = dist
        self._penalty = penalty
        self.n = n
        self._map = layout = map_of(type(dist))
        self._family = family = spec(layout.family)
        self._estimate = parameter_vector(dist)
        data = data.in_units(jnp.ones(()))
        given = jnp.stack(data.covariates or ())
        self._penalised = penalty.units_in(type(dist), given, data.weights)
        self._predictors = {
            name: layout.linear_predictor(name, self._estimate[:, None], given) for name in layout.varying
        }

        _, self._unit = in_own_units(layout.laws_of_sample(self._estimate, given))
        if layout.scale:
            self._predictors[layout.scale.parameter] = jnp.zeros_like(data.x)
        data = replace(data, covariates=None).divided_by(self._unit)
        is_constant = np.arange(len(self._estimate)) < len(layout.constants)
        self.theta = jnp.where(is_constant, self._estimate / self._units(), 0.0)

        on_kink = jnp.zeros(data.x.shape, bool)
        if family.kinked in layout.varying:
            kinks = self._law_at(self._fitted_places()).params[family.kinked]
            on_kink = data.exact & (jnp.abs(data.x / kinks - 1) < ON_KINK)
            ages: dict[str, Values] = {
                name: jnp.where(on_kink, kinks, data.part(name)) for name in {"x"} | data.parts & {"lower"}
            }
            data = replace(data, **ages)
        self.data = data

        weights = data.weights * jnp.where(on_kink, 1, SLIGHT)
        self._columns = dict.fromkeys(layout.constants, jnp.ones_like(data.x)[None])
        mixtures = [jnp.eye(len(layout.constants))]
        loadings = list(mixtures)
        for name, predictor in layout.varying.items():
            if predictor.terms:
                found = orthogonal(given[layout.term_columns(name)], weights, free[layout.places[name]])
                self._columns[name] = found.columns
                mixtures.append(found.mixture)
                loadings.append(found.loadings)
        self._mixture = jax.scipy.linalg.block_diag(*mixtures)
        self._loadings = jax.scipy.linalg.block_diag(*loadings)

    def _units(self) -> jax.Array:
        return super()._units() if spec(self._dist).scale else jnp.ones_like(self._estimate)

    def _fitted_places(self) -> dict[str, jax.Array]:
        return dict(zip(self._map.constants, self.theta, strict=False)) | self._predictors

    def _places(self, theta: jax.Array) -> dict[str, jax.Array]:
        places = dict(zip(self._map.constants, theta, strict=False))
        for name, fitted in self._predictors.items():
            change = combination(theta[self._map.places[name], None], self._columns.get(name, fitted[None][:0]))
            places[name] = fitted + change
        return places

    def _value(self, name: str, place: jax.Array) -> jax.Array:
        """One of the family's parameters, in the frame's unit."""
        if name not in self._map.varying:
            return place
        value = self._map.varying[name].link.from_line(place)
        return value / self._unit if name == self._family.scale and not self._map.scale else value

    def _law_at(self, places: dict[str, jax.Array]) -> Distribution:
        return unchecked(self._map.family, *(self._value(name, places[name]) for name in self._family.names))

    def law(self, theta: jax.Array) -> Distribution:
        return self._law_at(self._places(theta))

    def place(self, other: Distribution) -> jax.Array:
        return self.theta + (parameter_vector(other) - self._estimate) / self._units() @ self._loadings

    def changes(self) -> jax.Array:
        return self._mixture * self._units()[None]

    def natural_slopes(self, slopes: jax.Array) -> jax.Array:
        return self._loadings @ slopes / self._units()

    def penalty(self, theta: jax.Array) -> jax.Array:
        params = self._estimate + (theta - self.theta) @ self.changes()
        return self._penalty.of_model(type(self._dist), params, self.n, self._penalised)

    def observed_information(self, theta: jax.Array) -> jax.Array:
        places = self._places(theta)

        def terms(shifts: jax.Array) -> jax.Array:
            shifted = {name: places[name] + shift for name, shift in zip(self._family.names, shifts, strict=True)}
            return self.data.terms(self._law_at(shifted))

        return -self._summed(jax.jacfwd(jax.jacfwd(terms))(jnp.zeros(len(places))))

    def expected_information(self, kind: str) -> jax.Array:
        law = self.law(self.theta)
        shapes = [name for name in self._map.varying if name != self._family.scale]
        if shapes:
            return self._in_coordinates(_of_distinct_laws(law, shapes, kind))
        return self._in_coordinates(expected_information(_law_of_row(law, 0), kind)[None])

    def along_kink(self, each: jax.Array) -> jax.Array:
        is_kinked = np.array(self._family.names) == self._family.kinked
        return self._in_coordinates(jnp.where(np.diag(is_kinked)[None], each[:, None, None], 0.0))

    def _in_coordinates(self, each: jax.Array) -> jax.Array:
        """The sample's information, from that of one unit of each row on the family's own parameters."""
        places = self._fitted_places()
        slopes = []
        for name in self._family.names:
            place = jnp.broadcast_to(places[name], self.data.x.shape)
            slopes.append(jax.jvp(lambda place, name=name: self._value(name, place), (place,), (place * 0 + 1,))[1])
        by_row = jnp.stack(slopes, axis=1)
        return self._summed(each * by_row[:, :, None] * by_row[:, None, :])

    def _summed(self, each: jax.Array) -> jax.Array:
        """A matrix over the coordinates, by the chain rule, from one over the places for a unit of each row."""
        index = self._family.names.index
        blocks = [
            [
                (left * (self.data.weights * each[:, index(first), index(second)])[None]) @ right.T
                for second, right in self._columns.items()
            ]
            for first, left in self._columns.items()
        ]
        return jnp.block(blocks)

    def covariance(self, matrix: jax.Array) -> jax.Array:
        return self._mixture.T @ matrix @ self._mixture


def _law_of_row(laws: Distribution, row: jax.Array | int) -> Distribution:
    return jax.tree.map(lambda values: values[row] if values.ndim else values, laws)


def _of_distinct_laws(laws: Distribution, varying: list[str], kind: str) -> jax.Array:
    """Each row's expected information. It may take a whole quadrature, so rows with one law share it."""
    values = jnp.stack([laws.params[name] for name in varying], axis=1)
    _, firsts, which = jnp.unique(values, return_index=True, return_inverse=True, axis=0, size=len(values))

    def add_next(index: jax.Array, found: jax.Array) -> jax.Array:
        return found.at[index].set(expected_information(_law_of_row(laws, firsts[index]), kind))

    size = len(laws.params)
    found = jax.lax.fori_loop(0, which.max() + 1, add_next, jnp.zeros((len(values), size, size)))
    return found[which.ravel()]


def frame_at(
    dist: Distribution, data: Observations | None, penalty: Penalty, free: jax.Array, n: jax.Array | None = None
) -> Frame:
    """``free`` is a mask over the parameters. Without data, it needs their n."""
    if data is None:
        assert n is not None
        return Frame(dist, None, penalty, n)
    n = data.weights.sum() if n is None else n
    if map_of(type(dist)).predictors:
        return _RegressionFrame(dist, data, penalty, n, free)
    return Frame(dist, data, penalty, n)
