"""Many short rows sorted at once by Batcher's odd-even merges, several times as fast on a CPU as by XLA's sort."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import transposed


def sorted_by_network(keys: list[jax.Array], others: list[jax.Array]) -> tuple[list[jax.Array], list[jax.Array]]:
    """Matrices of one shape, with each row in the order of the first key. The later keys break ties. None is NaN."""
    places = np.arange(keys[0].shape[1])

    def exchange(columns: list[jax.Array], partners: jax.Array) -> tuple[list[jax.Array], None]:
        theirs = [own.at[partners].get(mode="promise_in_bounds", wrap_negative_indices=False) for own in columns]
        comes_first = (partners > places)[:, None]
        swaps = jnp.zeros(columns[0].shape, bool)
        for own, other in reversed(list(zip(columns[: len(keys)], theirs, strict=False))):
            swaps = jnp.where(own == other, swaps, (other < own) == comes_first)
        return [jnp.where(swaps, other, own) for own, other in zip(columns, theirs, strict=True)], None

    stages = jnp.asarray(_stages(len(places)))
    columns, _ = jax.lax.scan(exchange, [transposed(values) for values in keys + others], stages)
    rows = [values.T for values in columns]
    return rows[: len(keys)], rows[len(keys) :]


@cache
def _stages(n: int) -> np.ndarray:
    """For each stage of the network, each place's partner, which is itself if it has none."""
    places = np.arange(n, dtype=np.int32)
    stages = [places] if n == 1 else []
    run = 1  # the length of the stretches that are in order so far
    while run < n:
        distance = run
        while distance:
            start = distance % run
            leads = (places >= start) & ((places - start) % (2 * distance) < distance) & (places + distance < n)
            low = places[leads & (places // (2 * run) == (places + distance) // (2 * run))]
            partners = places.copy()
            partners[low] = low + distance
            partners[low + distance] = low
            stages.append(partners)
            distance //= 2
        run *= 2
    return np.array(stages)
