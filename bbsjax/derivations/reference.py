"""The right value of every quantity that can be checked, from the log-density alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.distributions.interface import Model

ORDERS = (1, 2, 3, 4)  # of the moments


class Reference(NamedTuple):
    """For one law. Where values have an axis for x, it is their last."""

    x: jax.Array
    mass: jax.Array
    expected_hessian: jax.Array
    roughness: jax.Array  # of the quadrature for that and for the information
    values: dict[str, jax.Array]


@jax.jit
def reference(law: Model, shares: jax.Array) -> Reference:
    """``shares`` place the sample: it is roughly the law's quantiles at them."""
    panels, theta = law._panels(order=1), jnp.stack(jax.tree.leaves(law))
    nodes, mass = law._nodes(panels)
    order = jnp.argsort(nodes.ravel())
    x = jnp.interp(shares, jnp.cumsum(mass.ravel()[order]) / mass.sum(), nodes.ravel()[order])

    def hessians(x: jax.Array) -> jax.Array:
        return jax.jacfwd(lambda theta: law._unchecked(*theta)._scores(x))(theta)

    def up_to(end: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The CDF, and its derivatives in the parameters."""
        nodes, mass = law._nodes(panels.below(jnp.log(end)))
        return mass.sum(), jnp.einsum("pn,pni->i", mass, law._scores(nodes))

    cdf, cdf_slopes = jax.vmap(up_to)(x)
    finer = law._panels(order=2)
    fine_nodes, fine_mass = law._nodes(finer)
    node_scores = law._scores(fine_nodes)
    information = jnp.einsum("pn,pni,pnj->ij", fine_mass, node_scores, node_scores)
    (log_density, scores), slopes = jax.jvp(lambda x: (law.log_density(x), law._scores(x)), (x,), (jnp.ones_like(x),))
    values = {
        "score": scores.sum(0),
        "hessian": hessians(x).sum(0),
        "information": information,
        "determinant": jnp.linalg.det(information),
        "cdf": cdf,
        "moment": jax.lax.map(law._moment, np.array(ORDERS, float)),
        "x_derivative": slopes[0],
        "mixed_derivative": slopes[1].T,
        "tangents": -cdf_slopes.T * jnp.exp(-log_density)[None],
    }
    expected_hessian = jnp.einsum("pn,pnij->ij", fine_mass, hessians(fine_nodes))
    return Reference(x, mass.sum(), expected_hessian, finer.roughness, values)
