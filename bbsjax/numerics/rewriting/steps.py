"""Walk through a trace, a step at a time. This file alone knows how JAX lays a trace out."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np

from bbsjax.runtime.precision import Values

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn

Held = TypeVar("Held")  # what a walk keeps for each variable: an array, perhaps with facts about it

# The steps that call another trace, and the option that holds it.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
PLAIN_CALLS = ("jit",)
EVERY_CALL = tuple(_CALLS)  # entering the others loses their rules of differentiation


def is_literal(atom: object) -> bool:
    """Whether a step's input is a number written into the trace, and not a variable."""
    return hasattr(atom, "val")


def variables(atoms: Iterable[Values]) -> list[Hashable]:
    return [atom for atom in atoms if not is_literal(atom)]


def bind(step: JaxprEqn, inputs: Sequence[Values]) -> list[Values]:
    """Take the step as JAX would."""
    primitive = step.primitive
    found = primitive.bind(*inputs, **primitive.get_bind_params(step.params))
    return found if primitive.multiple_results else [found]


def calls(step: JaxprEqn, function: Callable[[jax.Array], jax.Array]) -> bool:
    """Whether the step calls this function of one array, which has its own rule of differentiation."""
    if step.primitive.name != "custom_jvp_call" or len(step.invars) != 1:
        return False
    option = _CALLS["custom_jvp_call"]
    (own,) = jax.make_jaxpr(function)(step.invars[0].aval).jaxpr.eqns
    while own.primitive.name in PLAIN_CALLS:
        (own,) = own.params[_CALLS[own.primitive.name]].jaxpr.eqns
    return str(step.params[option]) == str(own.params[option])


def walk(
    trace: ClosedJaxpr,
    inputs: Sequence[Held],
    take: Callable[[JaxprEqn, list[Held]], list[Held]],
    constant: Callable[[Values], Held],
    entered: Collection[str],
    whole: Collection[str] = (),
) -> list[Held]:
    """The trace's outputs, with ``take`` in charge of each step.

    The kinds of call that are ``entered`` are walked too, unless the function's name is among those left ``whole``.
    """
    held: dict[Hashable, Held] = dict(zip(trace.jaxpr.invars, inputs, strict=True))
    held.update(zip(trace.jaxpr.constvars, map(constant, trace.consts), strict=True))

    def read(atom: Values) -> Held:
        return constant(atom.val) if is_literal(atom) else held[atom]

    for step in needed_for(trace.jaxpr.outvars, trace.jaxpr.eqns):
        given = [read(atom) for atom in step.invars]
        name = step.primitive.name
        if name in entered and step.params.get("name") not in whole:
            found = walk(step.params[_CALLS[name]], given, take, constant, entered, whole)
        else:
            found = take(step, given)
        held.update(zip(step.outvars, found, strict=True))
    return [read(atom) for atom in trace.jaxpr.outvars]


def needed_for(
    outputs: Iterable[Values], steps: Sequence[JaxprEqn], known: Collection[Hashable] = ()
) -> list[JaxprEqn]:
    """The steps that lead to these outputs, other than by way of the known variables, and those with side effects."""
    wanted = set(variables(outputs))
    kept = []
    for step in reversed(steps):
        if step.effects or any(variable in wanted and variable not in known for variable in step.outvars):
            kept.append(step)
            wanted.update(variables(step.invars))
    return kept[::-1]


def take_all(steps: Iterable[JaxprEqn], known: dict[Hashable, Values], outputs: Iterable[Values]) -> list[Values]:
    """These outputs, from some steps of a trace and the variables that the others would have given."""
    held = dict(known)

    def read(atom: Values) -> Values:
        return atom.val if is_literal(atom) else held[atom]

    for step in steps:
        found = bind(step, [read(atom) for atom in step.invars])
        held.update(zip(step.outvars, found, strict=True))
    return [read(atom) for atom in outputs]


class Memo:
    """Takes each step only once for the same inputs, as the entries of a Hessian repeat most of each other's."""

    def __init__(self, take: Callable[[JaxprEqn, list[Values]], list[Values]]) -> None:
        self._take = take
        self._found: dict[Hashable, list[Values]] = {}
        self._inputs: list[list[Values]] = []  # kept alive, so that Python gives no other object their identity

    def __call__(self, step: JaxprEqn, inputs: list[Values]) -> list[Values]:
        key = step.primitive, *map(_identity, inputs), *step.params.items()
        if key not in self._found:
            self._inputs.append(inputs)
            self._found[key] = self._take(step, inputs)
        return self._found[key]


def _identity(value: Values) -> Hashable:
    if isinstance(value, jax.Array) or np.ndim(value):
        return id(value)
    return jax.typeof(value), np.array(value).tobytes()
