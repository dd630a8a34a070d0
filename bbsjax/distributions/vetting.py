"""Checks on a user's model and penalty: that they can run, have not changed, and describe one and the same law."""

from collections.abc import Callable
from functools import lru_cache
from inspect import getattr_static, isfunction, signature
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

from bbsjax.distributions.base import Distribution
from bbsjax.distributions.interface import MASS_TOLERANCE, Model
from bbsjax.numerics.keys import is_key
from bbsjax.numerics.precision import compute, float64, is_traced
from bbsjax.numerics.uniform import open_uniform

_DRAWS = 2000
_DRAWS_TOLERANCE = 0.065  # a right sampler's empirical CDF strays further once in ten million times


def check_methods(model: type[Model]) -> None:
    """Raise, naming the method, if one is missing, cannot be traced or has changed."""
    if not model._names:
        raise ValueError(f"{model.__name__} has no parameters: declare each as in `beta: float = parameter(above=0)`")
    if isfunction(getattr_static(model, "start")) and len(signature(model.start).parameters) > 1:
        raise ValueError(f"{model.__name__}.start must be a classmethod: put @classmethod above it")
    x = jax.ShapeDtypeStruct((5,), np.float64)
    for name in ("log_density", "start", "cumulative", "log_survival", "quantile", "draw"):
        if name not in ("log_density", "start") and not model._gives(name):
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
    law = model._unchecked(*[jax.ShapeDtypeStruct((), np.float64)] * len(model._names))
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


def mass_fault(law: Model, mass: float) -> str | None:
    if np.isnan(mass):
        return f"the density of {law!r} does not die away between 1e-130 and 1e130, so it cannot be integrated"
    return None if abs(mass - 1) < MASS_TOLERANCE else f"the density of {law!r} integrates to {mass:.6g}, not 1"


def contradiction(law: Model) -> str | None:
    """Words for the first way in which the model's other parts disagree with its density, at this one law."""
    gaps = compute(_gaps, law)
    if fault := mass_fault(law, gaps["mass"]):
        return (
            f"{fault}, and it has no Fisher information; "
            'check log_density, or if it is right but hard to integrate, use information="observed"'
        )
    if gaps.get("scale", 0) > 1e-6:
        return f"{law._scale} is not the scale of {law!r}, so its standard errors are wrong; remove scale=True"
    for name in ("cumulative", "log_survival", "quantile", "draw"):
        if not gaps.get(name, 0) < (_DRAWS_TOLERANCE if name == "draw" else 1e-5):
            return f"{name} disagrees with log_density for {law!r}, by {gaps[name]:.2g} in probability"
    return None


@jax.jit
def _gaps(law: Model) -> dict[str, jax.Array]:
    panels = law._panels()
    mass, x = law._nodes(panels)[1].sum(1), jnp.exp(panels.high)
    below = jnp.sum(mass[None] * (panels.high[None] <= panels.high[:, None]), axis=1)
    inner = (below > 1e-6) & (below < 1 - 1e-6)
    doubled = law._unchecked(*(v * (2 if name == law._scale else 1) for name, v in law.params.items()))
    gaps = {"scale": doubled.log_density(2 * x) + jnp.log(2) - law.log_density(x)} if law._scale else {}
    if law._gives("cumulative"):
        gaps["cumulative"] = law.cumulative(x) - below
    if law._gives("log_survival"):
        gaps["log_survival"] = jnp.expm1(law.log_survival(x)) + below
    if law._gives("quantile"):
        gaps["quantile"] = (law.quantile(below) - x) * law._pdf(x)
    if law._gives("draw"):
        draws = law._draw(open_uniform(jax.random.key(0), (_DRAWS,), x.dtype))
        gaps["draw"] = jnp.mean(draws[None] <= x[:, None], axis=1, dtype=x.dtype) - below
    return {"mass": mass.sum()} | {name: jnp.where(inner, jnp.abs(gap), 0).max() for name, gap in gaps.items()}
