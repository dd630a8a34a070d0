"""What a function of many rows does under a caller's own ``jit``, ``vmap`` and sharding.

Each of its arguments' arrays has one row for each sample, or one row that they all share, or is a single number.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from bbsjax.runtime.devices import Target, tracing_for
from bbsjax.runtime.internals import without_checks_of_variance
from bbsjax.runtime.precision import is_traced, standard_promotion
from bbsjax.runtime.shapes import divide_up, pad

_Given = TypeVar("_Given")
_Found = TypeVar("_Found")


def count_rows(tree: object) -> int:
    return max(len(values) for values in jax.tree.leaves(tree) if np.ndim(values))


def by_platform(function: Callable[[_Given], _Found], given: _Given) -> _Found:
    """The function in both layouts, of which the platform that the program is lowered for keeps one."""

    def in_layout(target: Target) -> Callable[[_Given], _Found]:
        def traced(given: _Given) -> _Found:
            with tracing_for(target), standard_promotion():
                return function(given)

        return traced

    chosen = partial(jax.lax.platform_dependent, cpu=in_layout(Target.CALLERS_CPU), default=in_layout(Target.WIDE))
    return without_checks_of_variance(chosen, given)


def over_devices(function: Callable[[_Given], _Found], given: _Given) -> _Found:
    """If the arrays lie on a mesh, each of its devices takes a share of the rows, and waits for no other."""
    meshes = [jax.typeof(values).sharding.mesh for values in jax.tree.leaves(given) if is_traced(values)]
    mesh = max(meshes, key=lambda mesh: mesh.size or 0, default=None)
    total = count_rows(given)
    if mesh is None or mesh.empty or mesh.manual_axes or total == 1:
        return function(given)
    padded = divide_up(total, mesh.size) * mesh.size
    by_rows = PartitionSpec(mesh.axis_names)

    def has_rows(values: jax.Array) -> bool:
        return bool(values.ndim) and len(values) == total

    def moved(values: jax.Array, spec: PartitionSpec) -> jax.Array:
        """On a mesh whose axes are explicit, nothing moves unless it is told to."""
        return jax.reshard(values, NamedSharding(mesh, spec)) if mesh.explicit_axes else values

    def shared_out(values: jax.Array) -> jax.Array:
        return moved(pad(values, padded), by_rows) if has_rows(values) else moved(values, PartitionSpec())

    specs = jax.tree.map(lambda values: by_rows if has_rows(values) else PartitionSpec(), given)
    on_each = jax.shard_map(function, mesh=mesh, in_specs=(specs,), out_specs=by_rows, check_vma=False)
    found = on_each(jax.tree.map(shared_out, given))
    return found if padded == total else jax.tree.map(lambda values: moved(values, PartitionSpec())[:total], found)


def as_one_batch(function: Callable[[_Given], _Found]) -> Callable[[_Given], _Found]:
    """The function, for which ``vmap`` only adds rows. It would otherwise make every sample take every step."""
    batched = jax.custom_batching.custom_vmap(function)

    def call(given: _Given) -> _Found:
        return batched(given) if is_traced(given) else function(given)

    @batched.def_vmap
    def mapped(size: int, is_mapped: list[_Given], given: _Given) -> tuple[_Found, _Found]:
        arrays, structure = jax.tree.flatten(given)
        flags = structure.flatten_up_to(is_mapped[0])  # type: ignore[attr-defined]
        pairs = list(zip(arrays, flags, strict=True))
        if any(flag and values.ndim == 1 for values, flag in pairs):  # a single number cannot be spread over rows

            def at(index: jax.Array) -> _Found:
                return call(
                    jax.tree.unflatten(structure, [values[index] if flag else values for values, flag in pairs])
                )

            found = jax.lax.map(at, jnp.arange(size))
        else:
            rows = max(values.shape[int(flag)] for values, flag in pairs if values.ndim)
            joined = jax.tree.unflatten(structure, [_flattened(values, flag, size, rows) for values, flag in pairs])
            flat = over_devices(call, joined)
            found = jax.tree.map(lambda values: values.reshape(size, rows, *values.shape[1:]), flat)
        return found, jax.tree.map(lambda _: True, found)

    return call


def _flattened(values: jax.Array, is_mapped: bool, size: int, rows: int) -> jax.Array:
    """The rows of ``size`` batches, end to end."""
    if not is_mapped and (not values.ndim or len(values) == 1):
        return values
    batches = values if is_mapped else values[None]
    rest = batches.shape[2:]
    return jnp.broadcast_to(batches, (size, rows, *rest)).reshape(size * rows, *rest)
