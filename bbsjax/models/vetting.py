"""Checks on a user's model and penalty: that JAX can trace them, and that they have not changed since it did."""

from collections.abc import Callable
from functools import lru_cache
from inspect import getattr_static, isfunction, signature
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.model import Model, gives
from bbsjax.numerics.keys import is_key
from bbsjax.runtime.precision import float64, is_traced


def check_methods(model: type[Model]) -> None:
    """Raise, naming the method, if one is missing, cannot be traced or has changed."""
    if not spec(model).names:
        raise ValueError(f"{model.__name__} has no parameters: declare each as in `beta: float = parameter(above=0)`")
    if isfunction(getattr_static(model, "start")) and len(signature(model.start).parameters) > 1:
        raise ValueError(f"{model.__name__}.start must be a classmethod: put @classmethod above it")
    x = jax.ShapeDtypeStruct((5,), np.float64)
    for name in ("log_density", "start", "cumulative", "log_survival", "quantile", "draw"):
        if name not in ("log_density", "start") and not gives(model, name):
            continue
        what = f"{model.__name__}.{name}"
        if name == "start":
            found = _trace(what, (model, name), lambda _, x: model.start(x), model, x)
            if not isinstance(found, model) or any(np.shape(value) for value in found.params.values()):
                raise ValueError(f"{what} must return cls(...), with one number a parameter")
            continue
        argument, shape = (jax.eval_shape(jax.random.key, 0), ()) if name == "draw" else (x, x.shape)
        found = _trace(what, (model, name), lambda law, v, name=name: getattr(law, name)(v), model, argument)
        if getattr(found, "shape", None) != shape:
            each = "one value" if name == "draw" else "one value for each element of its argument"
            raise ValueError(f"{what} must return {each}")


def check_penalty(penalty: Callable[[Any], Any], model: type[Distribution]) -> None:
    """Raise if it cannot be traced or has changed."""
    try:
        _trace("the penalty", (model, penalty), penalty, model)
    except TypeError as error:
        error.add_note("A penalty takes one argument, the law, and reads its parameters as in law.beta.")
        raise


def _trace(what: str, key: Any, function: Callable[..., Any], model: type[Distribution], *more: Any) -> Any:
    """The shape of what it returns for a law. Compiled programs keep the constants that it read at first."""
    law = unchecked(model, *[jax.ShapeDtypeStruct((), np.float64)] * len(spec(model).names))
    try:
        with float64():
            program, shape = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(law, *more)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        advice = "use jax.numpy in place of numpy, scipy and math, and jnp.where in place of if"
        raise ValueError(f"JAX cannot trace {what}: {advice}") from error
    steps = _steps(program)
    if _first_seen(key).setdefault("steps", steps) != steps:
        raise ValueError(
            f"{what} reads a value that has changed since it was compiled, and would go on using the old one; "
            "define it anew for each value, or make that value a parameter and fix it"
        )
    return shape


@lru_cache(maxsize=4096)
def _first_seen(key: Any) -> dict[str, list[Any]]:
    return {}


def _steps(program: ClosedJaxpr) -> list[Any]:
    """Its operations and its constants."""
    steps, constants = program.jaxpr.eqns, list(program.consts)
    atoms = [*(atom for step in steps for atom in step.invars), *program.jaxpr.outvars]
    constants += [atom.val for atom in atoms if isinstance(atom, Literal)]
    constants += [value for step in steps for value in step.params.values() if isinstance(value, int | float)]
    plain = (v for v in constants if not is_traced(v) and not is_key(v))
    return [step.primitive.name for step in steps] + [hash(np.asarray(value).tobytes()) for value in plain]
