"""Take out of a search's loop whatever a function computes from the data alone, such as log(x)."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.rewriting.factoring import Factored, factored_outputs
from bbsjax.numerics.rewriting.steps import PLAIN_CALLS, needed_for, take_all, variables
from bbsjax.numerics.rewriting.streamlining import streamlined
from bbsjax.runtime.precision import Values

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr

Tree = Any  # a pytree of scalars

# To repeat one of these at every step costs less than to fetch its result.
_CHEAP = {"add", "sub", "mul", "neg", "convert_element_type", "broadcast_in_dim", "reshape", "squeeze"}
_CHEAP |= {"and", "or", "not", "eq", "ne", "lt", "le", "gt", "ge"}


class _Varies(IntEnum):
    """How often a value changes. A step's result changes as often as the most changeable of its inputs."""

    NEVER = 0
    BY_SAMPLE = 1
    BY_UNIT = 2
    BY_STEP = 3


class Hoisted(NamedTuple):
    """A function of (moving, sample, unit) in two stages: ``finish(moving, of_sample(sample), of_unit(sample, unit))``.

    The first stage gives lists of scalars.
    """

    of_sample: Callable[[Tree], list[jax.Array]]
    of_unit: Callable[[Tree, Tree], list[jax.Array]]
    finish: Callable[[Tree, list[jax.Array], list[jax.Array]], Tree]


def hoisted(function: Callable[[Tree, Tree, Tree], Tree], examples: tuple[Tree, Tree, Tree], positive: Tree) -> Hoisted:
    """Split a function of scalars: those that move, those that a sample shares, and those of one of its units.

    ``positive`` has the form of the examples, and flags the inputs that are known to be above 0.
    """
    try:
        return _split(function, examples, positive)
    except Exception:
        return _unsplit(function, examples)


def _unsplit(function: Callable[[Tree, Tree, Tree], Tree], examples: tuple[Tree, Tree, Tree]) -> Hoisted:
    def finish(moving: Tree, of_sample: list[jax.Array], of_unit: list[jax.Array]) -> Tree:
        sample, unit = jax.tree.unflatten(jax.tree.structure(examples[1:]), [*of_sample, *of_unit])
        return function(moving, sample, unit)

    return Hoisted(jax.tree.leaves, lambda _, unit: jax.tree.leaves(unit), finish)


def _split(function: Callable[[Tree, Tree, Tree], Tree], examples: tuple[Tree, Tree, Tree], positive: Tree) -> Hoisted:
    rates = _Varies.BY_STEP, _Varies.BY_SAMPLE, _Varies.BY_UNIT
    of_inputs = [rate for rate, example in zip(rates, examples, strict=True) for _ in jax.tree.leaves(example)]
    written, shape = jax.make_jaxpr(function, return_shape=True)(*examples)

    def rearranged(*inputs: jax.Array) -> list[Values]:
        moves = [rate == _Varies.BY_STEP for rate in of_inputs]
        return factored_outputs(written, list(map(Factored.whole, inputs, moves, jax.tree.leaves(positive))))

    trace = jax.make_jaxpr(streamlined(rearranged, tuned=False, entered=PLAIN_CALLS))(*jax.tree.leaves(examples))
    steps = trace.jaxpr.eqns
    varies = _rates_of_change(trace, of_inputs)
    stored = _worth_storing(trace, varies)
    by_sample = [variable for variable in stored if varies[variable] == _Varies.BY_SAMPLE]
    by_unit = [variable for variable in stored if varies[variable] == _Varies.BY_UNIT]

    def known(*pairs: tuple[_Varies, Tree]) -> dict[Hashable, Values]:
        """The trace's constants, and the inputs that change at each of these rates."""
        found: dict[Hashable, Values] = dict(zip(trace.jaxpr.constvars, trace.consts, strict=True))
        for rate, tree in pairs:
            inputs = [variable for variable in trace.jaxpr.invars if varies[variable] == rate]
            found.update(zip(inputs, jax.tree.leaves(tree), strict=True))
        return found

    def of_sample(sample: Tree) -> list[jax.Array]:
        found = take_all(needed_for(by_sample, steps), known((_Varies.BY_SAMPLE, sample)), by_sample)
        return [jnp.reshape(value, ()) for value in found]

    def of_unit(sample: Tree, unit: Tree) -> list[jax.Array]:
        given = known((_Varies.BY_SAMPLE, sample), (_Varies.BY_UNIT, unit))
        return [jnp.reshape(value, ()) for value in take_all(needed_for(by_unit, steps), given, by_unit)]

    in_loop = needed_for(trace.jaxpr.outvars, steps, known=set(stored))

    def finish(moving: Tree, of_sample: list[jax.Array], of_unit: list[jax.Array]) -> Tree:
        given = known((_Varies.BY_STEP, moving))
        for variable, value in zip((*by_sample, *by_unit), (*of_sample, *of_unit), strict=True):
            given[variable] = jnp.reshape(value, variable.aval.shape)
        return jax.tree.unflatten(jax.tree.structure(shape), take_all(in_loop, given, trace.jaxpr.outvars))

    # A fault that shows only when the steps are taken must show now, while there is still a way to fall back.
    jax.eval_shape(lambda moving, sample, unit: finish(moving, of_sample(sample), of_unit(sample, unit)), *examples)
    return Hoisted(of_sample, of_unit, finish)


def _rates_of_change(trace: ClosedJaxpr, of_inputs: list[_Varies]) -> dict[Hashable, _Varies]:
    varies: dict[Hashable, _Varies] = dict.fromkeys(trace.jaxpr.constvars, _Varies.NEVER)
    varies.update(zip(trace.jaxpr.invars, of_inputs, strict=True))
    for step in trace.jaxpr.eqns:
        rate = max((varies[variable] for variable in variables(step.invars)), default=_Varies.NEVER)
        varies.update(dict.fromkeys(step.outvars, rate))
    return varies


def _worth_storing(trace: ClosedJaxpr, varies: dict[Hashable, _Varies]) -> list[Values]:
    """The numbers that the loop needs, that do not move, and that are either inputs or costly to compute."""
    costly: set[Hashable] = set(trace.jaxpr.invars)
    for step in trace.jaxpr.eqns:
        if step.primitive.name not in _CHEAP:
            costly.update(variable for variable in step.outvars if variable.aval.size == 1)
    candidates = {variable for variable in costly if _Varies.NEVER < varies[variable] < _Varies.BY_STEP}

    read = variables(trace.jaxpr.outvars)
    for step in needed_for(trace.jaxpr.outvars, trace.jaxpr.eqns, known=candidates):
        read += variables(step.invars)
    return [variable for variable in dict.fromkeys(read) if variable in candidates]
