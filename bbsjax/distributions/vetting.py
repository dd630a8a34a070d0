"""Checks on a user's model: that its methods can run, and that they describe one and the same law."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.distributions.interface import MASS_TOLERANCE, Model
from bbsjax.numerics.precision import compute, float64
from bbsjax.numerics.uniform import open_uniform

_DRAWS = 2000
_DRAWS_TOLERANCE = 0.065  # a right sampler's empirical CDF strays further once in ten million times


@cache
def check_methods(model: type[Model]) -> None:
    """Raise, naming the method, if one is missing or cannot be traced."""
    if not model._names:
        raise ValueError(f"{model.__name__} has no parameters: declare each as in `beta: float = parameter(above=0)`")
    with float64():
        x, law = jnp.ones(5), model._unchecked(*jnp.ones(len(model._names)))
        for name in ("log_density", "start", "cumulative", "log_survival", "quantile", "draw"):
            if name not in ("log_density", "start") and not model._gives(name):
                continue
            argument, shape = (jax.random.key(0), ()) if name == "draw" else (x, x.shape)
            try:
                found = jax.eval_shape(lambda law, v, name=name: getattr(law, name)(v), law, argument)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
                advice = "use jax.numpy in place of numpy, scipy and math, and jnp.where in place of if"
                raise ValueError(f"JAX cannot trace {model.__name__}.{name}: {advice}") from error
            if name == "start":
                if not isinstance(found, model) or any(np.shape(value) for value in found.params.values()):
                    raise ValueError(f"{model.__name__}.start must return cls(...), with one number a parameter")
            elif getattr(found, "shape", None) != shape:
                each = "one value" if name == "draw" else "one value for each element of its argument"
                raise ValueError(f"{model.__name__}.{name} must return {each}")


def contradiction(law: Model) -> str | None:
    """Words for the first way in which the model's other parts disagree with its density, at this one law."""
    gaps = compute(_gaps, law)
    if not abs(gaps["mass"] - 1) < MASS_TOLERANCE:
        return (
            f"the density of {law!r} integrates to {gaps['mass']:.6g}, not 1, so it has no Fisher information; "
            'check log_density, or if its peaks are too narrow for quadrature, use information="observed"'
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
