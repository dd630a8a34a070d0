"""What a function computes, as a digest of its trace: every operation, its wiring and its constants."""

import hashlib
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from bbsjax.runtime.internals import Tracer
from bbsjax.runtime.precision import float64

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Trace(NamedTuple):
    """The outcome of tracing a function."""

    digest: str
    shapes: object = None  # of what the function returns
    error: Exception | None = None  # which it raised instead


def trace(function: Callable[..., object], *arguments: object) -> Trace:
    """Trace it for float64 arguments of these shapes. Where it has a derivative rule of its own, that counts too."""
    with float64():
        try:
            steps, shapes = _steps_of(function, arguments)
        except Exception as error:
            return Trace(type(error).__name__, error=error)
        if "custom_jvp" in steps:
            try:
                derivative_steps, _ = _steps_of(lambda *values: jax.jvp(function, values, values), arguments)
                steps += derivative_steps
            except Exception as error:
                steps += type(error).__name__
    return Trace(hashlib.sha256(steps.encode()).hexdigest(), shapes)


def _steps_of(function: Callable[..., object], arguments: tuple[object, ...]) -> tuple[str, object]:
    """The function's operations as text, and the shapes of what it returns."""

    def afresh(*values: object) -> object:  # JAX would remember the function itself
        return function(*values)

    program, shapes = jax.make_jaxpr(afresh, return_shape=True)(*arguments)
    try:
        return repr(_described_program(program.jaxpr, program.consts)), shapes
    except Exception:  # JAX has changed the form of its traces. The lowered text says the same, more slowly.
        constants = [_described(value) for value in jax.tree.leaves(getattr(program, "consts", ()))]
        return f"custom_jvp {constants} {jax.jit(afresh).lower(*arguments).as_text()}", shapes


def _described_program(jaxpr: Any, constants: Iterable[object]) -> list[object]:
    """A program's constants, steps and outputs as plain values, with its variables numbered as they appear."""
    numbers = {variable: number for number, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def described(atom: Any) -> object:
        return _described(atom.val) if hasattr(atom, "val") else numbers[atom]

    steps: list[object] = [_described(list(constants))]
    for step in jaxpr.eqns:
        options = {name: _described(option) for name, option in step.params.items()}
        steps.append((step.primitive.name, [*map(described, step.invars)], options))
        for variable in step.outvars:
            numbers.setdefault(variable, len(numbers))
    return [*steps, [*map(described, jaxpr.outvars)]]


def _described(value: Any) -> object:
    """A constant, or an operation's option, which may be a program of its own."""
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, tuple | list):
        return [_described(item) for item in value]
    if hasattr(value, "consts"):
        return _described_program(value.jaxpr, value.consts)
    if hasattr(value, "eqns"):
        return _described_program(value, ())
    if isinstance(value, Tracer):  # of the caller's own transformation
        return "traced", id(value)
    if hasattr(value, "dtype") and hasattr(value, "shape") and not isinstance(value, type):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()
    if callable(value) and not isinstance(value, type):
        return type(value).__name__
    return _ADDRESS.sub("", str(value))
