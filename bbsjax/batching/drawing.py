"""Random lives for a slab of resamples. Each row has its own law and key, and a life depends on its place alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.executor import GroupJob, execute
from bbsjax.data.batch import Group
from bbsjax.data.observations import Observations
from bbsjax.models.base import Distribution, draws
from bbsjax.models.limits import RowWise
from bbsjax.models.regression import Regression, map_of, standard
from bbsjax.numerics.arrays import materialise, namespace
from bbsjax.numerics.uniform import Words, uniform_at
from bbsjax.runtime.devices import on_device
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program, repays_optimising
from bbsjax.runtime.shapes import pad, power_of_two, snug_size
from bbsjax.solvers.protocol import Chunk, Layout

_Tree = TypeVar("_Tree")
_Arguments = tuple[object, ...]  # of a kernel: the laws, the keys, and any arrays with a value for each draw

_CHUNK = 25_600  # values
_LARGE_DRAW = 16  # chunks. From here on, optimised code takes larger ones.
_LARGE_CHUNK = 4  # times the usual size
_VECTOR = 16  # values. What a row has beyond whole vectors is drawn one at a time.
_STREAM_LENGTH = 2**32  # each key's random numbers are split into streams of this length
_BELOW_ONE = 1 - 2.0**-53  # the largest float64 that is less than 1
_JUST_AFTER = 1e-15  # a life exceeds its age at entry by at least this share, so that rounding cannot tie them


@dataclass(frozen=True)
class Draws:
    """The source of random values for some resamples, which are the rows of all that it returns."""

    laws: Distribution  # with a value of each parameter for each row
    keys: Words
    share: float = 1.0  # of the slab's rows that these are

    @property
    def count(self) -> int:
        """The number of resamples."""
        return len(self.keys[0])

    def lives(self, n: int, sort: bool = False) -> Values:
        """n lives from each law of a model with no covariates."""
        return self._run(_lives, n, self.laws, sort=sort)

    def lives_of(self, units: Observations, by: Values | None = None) -> Values:
        """A life for each unit, at its covariates, given that it ends after the unit's entry and by this age."""
        size = units.x.shape[1]
        laws, scales = self._laws_of(units)
        if by is None and units.entry is None:
            return self._run(_lives, size, laws) * scales
        earliest = units.part("entry") / scales
        latest = (np.inf if by is None else by) / scales
        lives = self._run(_lives_between, size, laws, earliest, latest) * scales
        return lives if by is None else namespace(lives).minimum(lives, by)

    def uniforms(self, places: Values, stream: int) -> Values:
        """The uniform numbers at these places in one of each key's streams. Stream 0 is that of the lives."""
        return self._run(_uniforms, places.shape[1], None, places + stream * _STREAM_LENGTH)

    def _laws_of(self, units: Observations) -> tuple[Distribution, Values]:
        """Laws, and the factors by which their lives are multiplied. Units share a law for as long as they can."""
        if not units.covariates:
            return self.laws, 1.0
        assert isinstance(self.laws, Regression)
        if not map_of(type(self.laws)).is_accelerated:
            return _as_columns(self.laws).at(units.covariates), 1.0
        log_scale = _as_columns(self.laws).log_scale(units.covariates)
        return standard(self.laws), namespace(log_scale).exp(log_scale)

    def _run(
        self, kernel: Callable[..., jax.Array], n: int, laws: Distribution | None, *arrays: Values, sort: bool = False
    ) -> Values:
        """``kernel(laws, keys, *arrays)`` for n values in each row. An accelerator draws and keeps them all."""
        count = self.count
        if on_device():
            return _at_once(kernel, self._arguments(laws, arrays, n, n), count, n, sort)
        no_data = Group(np.arange(count), Observations(np.empty((count, 0))), resampled=True)
        results = np.empty((count, n))

        def draw(arguments: _Arguments, _: Chunk, size: int) -> Values:
            values = np.asarray(kernel(*arguments, size=size))[:, :n]
            return np.sort(values) if sort else values

        def job(laws: Distribution | None, wanted: np.ndarray) -> GroupJob[_Arguments, Values]:
            values = int(np.count_nonzero(wanted)) * n
            optimised = repays_optimising((kernel, jax.tree.structure(laws), snug_size(n)), values / self.share)
            size = _row_size(n, optimised)
            arguments = self._arguments(laws, arrays, n, size)
            layout = Layout(size=0, rows=_rows_in_chunk(size, values, optimised))
            return GroupJob(partial(draw, size=size), arguments, no_data, wanted, results, layout, optimised)

        if isinstance(laws, RowWise):  # each kind of law draws only its own rows
            jobs = [job(law, laws.which == kind) for kind, law in enumerate(laws.laws)]
        else:
            jobs = [job(laws, np.ones(count, bool))]
        execute(jobs, "Drawing")
        return results

    def _arguments(self, laws: Distribution | None, arrays: tuple[Values, ...], n: int, size: int) -> _Arguments:
        """A kernel's arguments, in which whatever has a value for each of a row's n draws is padded to this size."""

        def for_each_draw(array: Values) -> Values:
            return pad(namespace(array).broadcast_to(array, (self.count, n)), self.count, size)

        own = jax.tree.map(lambda leaf: for_each_draw(leaf) if leaf.ndim > 1 else leaf, laws)
        return own, self.keys, *map(for_each_draw, arrays)


def _at_once(kernel: Callable[..., jax.Array], arguments: _Arguments, count: int, n: int, sort: bool) -> jax.Array:
    """All the rows in one call. Their number is padded, so that a few programs serve every slab."""
    rows = power_of_two(count, least=1)
    values = kernel(*jax.tree.map(lambda leaf: pad(leaf, rows), arguments), size=n)
    return (jnp.sort(values) if sort else values)[:count]


def _row_size(n: int, optimised: bool) -> int:
    """How many values to draw for a row of n. A last vector that is more than half full is filled up."""
    size = snug_size(n, optimised)
    left_over = size % _VECTOR
    return size - left_over + _VECTOR if left_over > _VECTOR / 2 else size


def _rows_in_chunk(size: int, values: int, optimised: bool) -> int:
    """The rows of this size in each chunk of a job that draws so many values in all."""
    is_large = optimised and values >= _LARGE_DRAW * _CHUNK
    chunk = _LARGE_CHUNK * _CHUNK if is_large else _CHUNK
    return max(1, chunk // size)


def _as_columns(tree: _Tree) -> _Tree:
    """Turn each leaf's one value a row into a column, which broadcasts against the rows. Matrices stay."""
    return jax.tree.map(lambda values: values if values.ndim > 1 else values[:, None], tree)


@program
def _lives(laws: Distribution, keys: Words, *, size: int) -> jax.Array:
    law = _as_columns(laws)
    uniform = uniform_at(_as_columns(keys), jnp.arange(size)[None])
    return draws(law, materialise(uniform))


@program
def _lives_between(laws: Distribution, keys: Words, after: jax.Array, by: jax.Array, *, size: int) -> jax.Array:
    """Lives given that they lie in (after, by], by inverting the survival function between its values there."""
    law = _as_columns(laws)
    uniform = uniform_at(_as_columns(keys), jnp.arange(size)[None])
    first, last = law.sf(jnp.stack([after, by]))
    last = jnp.where(by == jnp.inf, 0.0, last)  # which lets a unit never fail
    survival = jnp.minimum(first - uniform * (first - last), _BELOW_ONE)
    return jnp.clip(law.isf(survival), after * (1 + jnp.sign(after) * _JUST_AFTER), by)


@program
def _uniforms(_: None, keys: Words, places: jax.Array, *, size: int) -> jax.Array:
    return uniform_at(_as_columns(keys), places)
