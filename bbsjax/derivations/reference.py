"""The right value of every quantity that can be checked, from the log-density alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import scores, unchecked
from bbsjax.models.integrals import nodes_of, panels_of
from bbsjax.models.model import Model
from bbsjax.runtime.programs import program

ORDERS = (1, 2, 3, 4)  # of the moments


class Reference(NamedTuple):
    """The right values for one law. Where values have an axis for x, it is their last."""

    x: jax.Array
    mass: jax.Array  # the integral of the density
    expected_hessian: jax.Array
    roughness: jax.Array  # of the quadrature for that and for the information
    values: dict[str, jax.Array]


@program
def reference(law: Model, shares: jax.Array) -> Reference:
    """The right values for a law, and for a sample that is roughly its quantiles at ``shares``."""
    theta = jnp.stack(jax.tree.leaves(law))
    panels = panels_of(law, order=1)
    nodes, mass = nodes_of(law, panels)
    order = jnp.argsort(nodes.ravel())
    x = jnp.interp(shares, jnp.cumsum(mass.ravel()[order]) / mass.sum(), nodes.ravel()[order])

    def hessians(x: jax.Array) -> jax.Array:
        return jax.jacfwd(lambda theta: scores(unchecked(law, *theta), x))(theta)

    def up_to(end: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The CDF, and its derivatives in the parameters."""
        nodes, mass = nodes_of(law, panels.below(jnp.log(end)))
        return mass.sum(), jnp.einsum("pn,pni->i", mass, scores(law, nodes))

    cdf, cdf_slopes = jax.vmap(up_to)(x)
    finer = panels_of(law, order=2)
    fine_nodes, fine_mass = nodes_of(law, finer)
    node_scores = scores(law, fine_nodes)
    information = jnp.einsum("pn,pni,pnj->ij", fine_mass, node_scores, node_scores)
    at_x, slopes_in_x = jax.jvp(lambda x: (law.log_density(x), scores(law, x)), (x,), (jnp.ones_like(x),))
    log_density, unit_scores = at_x
    log_density_slopes, score_slopes = slopes_in_x
    values = {
        "score": unit_scores.sum(0),
        "hessian": hessians(x).sum(0),
        "information": information,
        "determinant": jnp.linalg.det(information),
        "cdf": cdf,
        "moment": jax.lax.map(law.moment, np.array(ORDERS, float)),
        "x_derivative": log_density_slopes,
        "mixed_derivative": score_slopes.T,
        "tangents": -cdf_slopes.T * jnp.exp(-log_density)[None],
    }
    expected_hessian = jnp.einsum("pn,pnij->ij", fine_mass, hessians(fine_nodes))
    return Reference(x, mass.sum(), expected_hessian, finer.roughness, values)
