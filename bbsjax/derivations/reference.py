"""The right value of every quantity that can be checked, from the log-density alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import parameter_vector, scores, unchecked
from bbsjax.models.integrals import nodes_of, panels_of, share_of
from bbsjax.models.line import Line
from bbsjax.models.model import Model, cured_units
from bbsjax.runtime.programs import program

ORDERS = (1, 2, 3, 4)  # of the moments
_NEARLY_ONE = 1 - 1e-6  # nearer to 1 than this, a right formula may lose its digits


class Reference(NamedTuple):
    """The right values for one law. Where values have an axis for x, it is their last."""

    x: jax.Array
    mass: jax.Array  # the whole probability
    expected_hessian: jax.Array
    roughness: jax.Array  # of the quadrature for that and for the information
    values: dict[str, jax.Array]


@program
def reference(law: Model, shares: jax.Array) -> Reference:
    """The right values for a law, and for a sample that is roughly its quantiles at ``shares``."""
    theta = parameter_vector(law)
    line = Line.of(law)
    cured = cured_units(law)
    panels = panels_of(law, line, order=1)
    nodes, mass = nodes_of(law, line, panels)
    order = jnp.argsort(nodes.ravel())
    x = jnp.interp(shares, jnp.cumsum(mass.ravel()[order]) / mass.sum(), line.value(nodes.ravel()[order]))
    if line.support.high < np.inf:
        x = jnp.minimum(x, _NEARLY_ONE)

    def hessians(x: jax.Array) -> jax.Array:
        return jax.jacfwd(lambda theta: scores(unchecked(law, *theta), x))(theta)

    def up_to(end: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The CDF, and its derivatives in the parameters."""
        nodes, mass = nodes_of(law, line, panels.below(line.place(end)))
        return mass.sum(), jnp.einsum("pn,pni->i", mass, line.scores(law, nodes))

    cdf, cdf_slopes = jax.vmap(up_to)(x)
    finer = panels_of(law, line, order=2)
    fine_nodes, fine_mass = nodes_of(law, line, finer)
    node_scores = line.scores(law, fine_nodes)
    information = jnp.einsum("pn,pni,pnj->ij", fine_mass, node_scores, node_scores)
    of_cured = cured.information(law) if cured else 0.0
    at_x, slopes_in_x = jax.jvp(lambda x: (law.log_density(x), scores(law, x)), (x,), (jnp.ones_like(x),))
    log_density, unit_scores = at_x
    log_density_slopes, score_slopes = slopes_in_x
    values = {
        "score": unit_scores.sum(0),
        "hessian": hessians(x).sum(0),
        "information": information + of_cured,
        "determinant": jnp.linalg.det(information + of_cured),
        "cdf": cdf,
        "moment": jax.lax.map(law.moment, np.array(ORDERS, float)),
        "x_derivative": log_density_slopes,
        "mixed_derivative": score_slopes.T,
        "tangents": -cdf_slopes.T * jnp.exp(-log_density)[None],
    }
    node_hessians = jax.jacfwd(lambda theta: line.scores(unchecked(law, *theta), fine_nodes))(theta)
    expected_hessian = jnp.einsum("pn,pnij->ij", fine_mass, node_hessians)
    if cured:
        expected_hessian += cured.hessian(law)
    return Reference(x, mass.sum() + share_of(cured), expected_hessian, finer.roughness, values)
