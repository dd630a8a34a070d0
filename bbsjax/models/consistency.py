"""Whether the methods of a user's model describe one and the same law."""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import draws, spec, unchecked
from bbsjax.models.integrals import MASS_TOLERANCE, nodes_of, panels_of, share_of
from bbsjax.models.line import Line
from bbsjax.models.model import Model, cured_units, gives
from bbsjax.numerics.uniform import open_uniform
from bbsjax.runtime.programs import program

_DRAWS = 2000
_DRAWS_TOLERANCE = 0.065  # a right sampler's empirical CDF strays further once in ten million times
_CDF_TOLERANCE = 1e-5  # in probability, for the other methods
_SCALE_TOLERANCE = 1e-6  # in the log-density
_ROUNDED = 1e-7
_TAIL = 1e-6  # the probability in each tail, where nothing is compared


def mass_fault(law: Model, mass: float) -> str | None:
    """Words for what is wrong with a law whose density has this integral, if anything is."""
    if np.isnan(mass):
        return f"the density of {law!r} does not die away towards the ends of its support, so it cannot be integrated"
    if abs(mass - 1) < MASS_TOLERANCE:
        return None
    return f"the density of {law!r} integrates to {mass:.6g}, not 1"


def contradiction(law: Model) -> str | None:
    """Words for the first way in which the model's other parts disagree with its density, at this one law."""
    gaps = _gaps.compute(law)
    mass, cured = gaps["mass"], gaps["cured"]
    if cured > MASS_TOLERANCE and abs(mass + cured - 1) >= MASS_TOLERANCE:
        tail = "log_survival" if gives(law, "log_survival") else "cumulative"
        return (
            f"{tail} disagrees with log_density for {law!r}: by the first a share of {cured:.6g} never fails, "
            f"and by the second a share of {mass:.6g} fails, but the two should add up to 1"
        )
    if fault := mass_fault(law, mass + cured):
        return (
            f"{fault}, and it has no Fisher information; "
            'check log_density and the support, or if they are right but hard to integrate, use information="observed"'
        )
    if gaps.get("scale", 0) > _SCALE_TOLERANCE:
        return f"{spec(law).scale} is not the scale of {law!r}, so its standard errors are wrong; remove scale=True"
    for name in ("cumulative", "log_survival", "quantile", "draw"):
        tolerance = _DRAWS_TOLERANCE if name == "draw" else _CDF_TOLERANCE
        if not gaps.get(name, 0) < tolerance:
            return f"{name} disagrees with log_density for {law!r}, by {gaps[name]:.2g} in probability"
    return None


@program
def _gaps(law: Model) -> dict[str, jax.Array]:
    """The density's integral, the cured share, and each other part's largest disagreement with the density.

    They are compared at the upper edges of the quadrature's panels, where the density's integral is known.
    """
    line = Line.of(law)
    panels = panels_of(law, line)
    _, node_mass = nodes_of(law, line, panels)
    mass = node_mass.sum(1)
    x = line.value(panels.high)
    below = jnp.sum(mass[None] * (panels.high[None] <= panels.high[:, None]), axis=1)  # of the panels up to each x
    is_on_edge = jnp.abs(line.place(x) - panels.high) < _ROUNDED  # as far as floats allow
    inner = (below > _TAIL) & (below < mass.sum() - _TAIL) & is_on_edge

    gaps = {}
    if scale := spec(law).scale:
        doubled = unchecked(law, *(value * (2 if name == scale else 1) for name, value in law.params.items()))
        gaps["scale"] = doubled.log_density(2 * x) + jnp.log(2) - law.log_density(x)
    if gives(law, "cumulative"):
        gaps["cumulative"] = law.cumulative(x) - below
    if gives(law, "log_survival"):
        gaps["log_survival"] = jnp.expm1(law.log_survival(x)) + below
    if gives(law, "quantile"):
        gaps["quantile"] = (law.quantile(below) - x) * jnp.exp(law.log_density(x))
    if gives(law, "draw"):
        drawn = draws(law, open_uniform(jax.random.key(0), (_DRAWS,), x.dtype))
        gaps["draw"] = jnp.mean(drawn[None] <= x[:, None], axis=1, dtype=x.dtype) - below
    return {"mass": mass.sum(), "cured": jnp.asarray(share_of(cured_units(law)))} | {
        name: jnp.where(inner, jnp.abs(gap), 0).max() for name, gap in gaps.items()
    }
