"""A mixture of two Birnbaum-Saunders laws."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.base import draws, log_cumulative, scores, unchecked
from bbsjax.models.bs import BS
from bbsjax.models.parameters import parameter
from bbsjax.models.registry import BuiltIn, Entry, Ordering, ReportWords, register
from bbsjax.models.symmetric import bs_transform
from bbsjax.numerics.arrays import choose
from bbsjax.numerics.bisection import peak_between
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.numerics.quadrature import unit_rule
from bbsjax.runtime.precision import Values, is_traced

_NODES = 8  # in each panel of the information's quadrature
_RANGE = 3  # a component holds the values at which its abs(T) is less than this
_ORDERING = Ordering("beta1", "beta2", share="p", pairs=(("alpha1", "alpha2"), ("beta1", "beta2")))


class BSMixture(BuiltIn):
    """Two populations: a share ``p`` follows BS(``alpha1``, ``beta1``), and the rest BS(``alpha2``, ``beta2``).

    The first has the shorter median life: ``beta1`` may not exceed ``beta2``.

    >>> import bbsjax as bj
    >>> bj.BSMixture(p=0.3, alpha1=0.2, beta1=1.0, alpha2=0.2, beta2=3.0).modes().round(3)
    array([0.96 , 2.881])
    """

    p: Values = parameter(above=0, below=1)
    alpha1: Values = parameter(above=0)
    beta1: Values = parameter(above=0)
    alpha2: Values = parameter(above=0)
    beta2: Values = parameter(above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_traced(self) and np.any(self.beta1 > self.beta2):
            raise ValueError("beta1 may not exceed beta2: the first component is the one with the shorter median")

    def _valid(self) -> jax.Array:
        return super()._valid() & (self.beta1 <= self.beta2)

    def _labelled(self) -> Self:
        return _ORDERING.applied_to(self)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """A component for each half of the sample."""
        y = jnp.log(x)
        lower_half = y[: len(y) // 2]
        upper_half = y[len(y) // 2 :]
        least_alpha = y.std() / 4

        def alpha_and_beta(half: jax.Array) -> tuple[jax.Array, jax.Array]:
            return jnp.maximum(half.std(), least_alpha), jnp.exp(half.mean())

        return cls(0.5, *alpha_and_beta(lower_half), *alpha_and_beta(upper_half))

    def _components(self) -> tuple[BS, BS]:
        return unchecked(BS, self.alpha1, self.beta1), unchecked(BS, self.alpha2, self.beta2)

    def _mean_of(self, value: Callable[[BS], jax.Array]) -> jax.Array:
        first, second = map(value, self._components())
        return self.p * first + (1 - self.p) * second

    def _log_mean_of(self, log_value: Callable[[BS], jax.Array]) -> jax.Array:
        first, second = map(log_value, self._components())
        return jnp.logaddexp(jnp.log(self.p) + first, jnp.log1p(-self.p) + second)

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""

        def of_log_x(law: BS) -> jax.Array:
            """The log-density of log X, less its constant. It is written out for the speed of a search's Hessian."""
            root = jnp.sqrt(x) * jax.lax.rsqrt(law.beta)
            inverse = jax.lax.rsqrt(x) * jnp.sqrt(law.beta)
            t = (root - inverse) / law.alpha
            return jnp.log(root + inverse) - jnp.log(2 * law.alpha) - t * t / 2

        return self._log_mean_of(of_log_x) - (LOG_SQRT_2PI + jnp.log(x))

    def log_survival(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logsf``."""
        return jnp.minimum(self._log_mean_of(lambda law: law.log_survival(x)), 0)

    def _logcdf(self, x: jax.Array) -> jax.Array:
        return jnp.minimum(self._log_mean_of(lambda law: log_cumulative(law, x)), 0)

    def cumulative(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``cdf``."""
        return self._mean_of(lambda law: law.cumulative(x))

    def _draw(self, uniform: jax.Array) -> jax.Array:
        """The uniform number picks the component, and its place within that component's share is uniform again."""
        is_first = uniform < self.p
        within = jnp.where(is_first, uniform / self.p, (uniform - self.p) / (1 - self.p))
        tiny = jnp.finfo(uniform.dtype).epsneg
        within = jnp.clip(within, tiny, 1 - tiny)
        return draws(choose(is_first, *self._components()), within)

    def _moment(self, r: jax.Array) -> jax.Array:
        return self._mean_of(lambda law: law.moment(r))

    def _var(self) -> jax.Array:
        first, second = (law.mean() for law in self._components())
        return self._mean_of(BS.var) + self.p * (1 - self.p) * (first - second) ** 2

    def _mesh(self, t: np.ndarray) -> jax.Array:
        """In order, the logs of the values at which either component's T takes these."""
        dtype = self.p.dtype
        both = [jnp.log(law.beta) + 2 * jnp.arcsinh(law.alpha * t.astype(dtype) / 2) for law in self._components()]
        return jax.lax.stop_gradient(jnp.sort(jnp.concatenate(both)))

    def _fisher_information(self) -> jax.Array:
        """The scores' variance by quadrature in log X, with a panel's edge at each whole T of either component."""
        edges = self._mesh(np.arange(-8.0, 9.0))
        nodes, weights = np.array(unit_rule(_NODES), self.p.dtype)[:, None]
        x = jnp.exp(edges[:-1, None] + jnp.diff(edges)[:, None] * nodes).ravel()
        mass = (jnp.diff(edges)[:, None] * weights).ravel() * x * self._pdf(x)
        score = scores(self, x)
        return (mass[:, None] * score).T @ score

    def _modes(self) -> jax.Array:
        """Where the density stops rising. In the rare case of three modes, the outer two."""
        slope = jax.vmap(jax.grad(lambda y: self.log_density(jnp.exp(y))))
        y = self._mesh(np.linspace(-4, 0.5, 200))  # a BS law's mode lies between T = -1 and T = 0
        rising = slope(y) > 0
        has_peak = rising[:-1] & ~rising[1:]  # for each cell of the mesh
        first = has_peak.argmax()
        last = len(has_peak) - 1 - has_peak[::-1].argmax()
        cell = jnp.array([first, last])
        peak = jax.lax.stop_gradient(peak_between(slope, y[cell], y[cell + 1]))
        # A Newton step of no length gives the peak its derivative in the parameters.
        rise, curvature = jax.jvp(slope, (peak,), (jnp.ones_like(peak),))
        modes = jnp.exp(peak - (rise - jax.lax.stop_gradient(rise)) / curvature)
        return modes.at[1].set(jnp.where(cell[0] == cell[1], jnp.nan, modes[1]))


def _alpha_ratio(law: BSMixture, n: jax.Array, *_: object) -> jax.Array:
    """A penalty on unequal alphas. Without it the likelihood is unbounded, as one component closes in on one value."""
    return (law.alpha1 / law.alpha2 - law.alpha2 / law.alpha1) ** 2 / n


def _on_tied_values(law: BSMixture, data: Observations) -> jax.Array:
    """Whether a component within the other's range holds just one value, which is repeated.

    Rounding makes such maxima, and enough ties outweigh any penalty that is mild enough for real data.
    """

    def in_range(x: jax.Array, component: BS) -> jax.Array:
        return jnp.abs(bs_transform(x, component.beta)) < _RANGE * component.alpha

    def is_spike(component: BS, other: BS) -> jax.Array:
        held = data.failed & in_range(data.x, component)
        one_value = jnp.where(held, data.x, jnp.inf).min() == jnp.where(held, data.x, 0).max()
        repeated = data.counts @ held >= 2
        return one_value & repeated & (held & in_range(component.beta, other)).any()

    first, second = law._components()
    return is_spike(first, second) | is_spike(second, first)


register(
    Entry(
        BSMixture,
        "bs-mixture",
        "Birnbaum-Saunders mixture",
        title="BS mixture",
        known_by_parameters=True,
        report_rank=6,
        report_words=ReportWords(
            parameters="The mixture's p is the share of its first population.",
            penalty="a small penalty on the ratio of its alphas",
        ),
        default_penalty="alpha-ratio",
        penalties={"alpha-ratio": _alpha_ratio},
        penalised=("alpha1", "alpha2"),
        special_cases={"bs": {}},
        ordering=_ORDERING,
        is_spike=_on_tied_values,
        distinct_values_needed=lambda free: min(max(len(free), 1), 3),
    )
)
