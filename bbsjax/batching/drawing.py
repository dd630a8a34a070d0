"""Random lives for a slab of resamples. Each row has its own law and key, and a life depends on its place alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.executor import Job, Output, execute
from bbsjax.data.batch import Group
from bbsjax.data.observations import Observations
from bbsjax.models.base import Distribution, draws
from bbsjax.models.limits import RowWise
from bbsjax.models.regression import standard
from bbsjax.numerics.arrays import namespace, stored
from bbsjax.numerics.uniform import Words, uniform_at
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program, repays_optimising
from bbsjax.runtime.shapes import pad, snug_size
from bbsjax.solvers.protocol import Chunk, Layout

_CHUNK = 25_600  # values, or four times that for a large draw
_VECTOR = 16  # values. What a row has beyond whole vectors is drawn one at a time.


@dataclass(frozen=True)
class Draws:
    laws: Distribution  # with a value of each parameter for each row
    keys: Words
    share: float = 1.0  # of the slab's rows that these are

    @property
    def count(self) -> int:
        return len(self.keys[0])

    def lives(self, n: int, sort: bool = False) -> Values:
        return self._run(_lives, n, standard(self.laws), sort=sort)

    def lives_of(self, units: Observations, by: Values | None = None) -> Values:
        """For rows of units, at their covariates, given that each lies between its entry and this age."""
        scales, size = 1.0, units.x.shape[1]
        if units.covariates:
            laws: Any = _as_columns(self.laws)
            scales = namespace(log_scale := laws.log_scale(units.covariates)).exp(log_scale)
        if by is None and units.entry is None:
            return self.lives(size) * scales
        ages = units.part("entry") / scales, (np.inf if by is None else by) / scales
        lives = self._run(_lives_between, size, standard(self.laws), *ages) * scales
        return lives if by is None else namespace(lives).minimum(lives, by)

    def uniforms(self, places: Values, stream: int) -> Values:
        """Stream 0 is that of the lives."""
        return self._run(_uniforms, places.shape[1], None, places + (stream << 32))

    def _run(self, kernel: Callable[..., jax.Array], n: int, laws: Any, *arrays: Values, sort: bool = False) -> Values:
        count, xp = self.count, jnp if on_device() else np
        group, output = Group(np.arange(count), Observations(np.empty((count, 0))), True), Output(np.empty((count, n)))

        def draw(per_row: Any, _: Chunk, size: int) -> Values:
            values = xp.asarray(kernel(*per_row, size=size))[:, :n]
            return xp.sort(values) if sort else values

        def job(laws: Any, wanted: np.ndarray) -> Job:
            values = np.count_nonzero(wanted) * n
            optimised = repays_optimising((kernel, jax.tree.structure(laws), snug_size(n)), values / self.share)
            size = snug_size(n, optimised)
            size += -size % _VECTOR if size % _VECTOR > _VECTOR / 2 else 0
            whole = (namespace(array).broadcast_to(array, (count, n)) for array in arrays)
            per_row = laws, self.keys, *(pad(array, count, size) for array in whole)
            layout = Layout(0, max(1, (4 * _CHUNK if optimised and values >= 16 * _CHUNK else _CHUNK) // size))
            return Job(partial(draw, size=size), per_row, group, wanted, output, layout, optimised)

        if isinstance(laws, RowWise) and xp is np:  # each kind of law draws only its own rows
            execute([job(law, laws.which == kind) for kind, law in enumerate(laws.laws)], "Drawing")
        else:
            execute([job(laws, group.places >= 0)], "Drawing")
        return output.values


_as_columns = partial(jax.tree.map, lambda values: values[:, None])


@program
def _lives(laws: Distribution, keys: Words, *, size: int) -> jax.Array:
    return draws(_as_columns(laws), stored(uniform_at(_as_columns(keys), jnp.arange(size)[None])))


@program
def _lives_between(laws: Distribution, keys: Words, after: jax.Array, by: jax.Array, *, size: int) -> jax.Array:
    law, uniform = _as_columns(laws), uniform_at(_as_columns(keys), jnp.arange(size)[None])
    first, last = law.sf(jnp.stack([after, by]))
    return jnp.clip(law.isf(jnp.minimum(first - uniform * (first - last), 1 - 2.0**-53)), after * (1 + 1e-15), by)


@program
def _uniforms(_: None, keys: Words, places: jax.Array, *, size: int) -> jax.Array:
    return uniform_at(_as_columns(keys), places)
