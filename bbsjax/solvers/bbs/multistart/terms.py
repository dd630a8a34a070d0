"""BBS's log-likelihood to second order in s = log alpha, gamma and y = log beta. Each column is a sample.

With u = sqrt(x / beta) - sqrt(beta / x) and t = u / alpha, the survival function is S(t) / (2 Phi(-gamma)), where
S(t) = Phi(-t - gamma) above the median, and 2 Phi(-gamma) - Phi(t - gamma) below it.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from bbsjax.data.observations import Observations

# Half-widths, as shares of the sample's spread, under which an interval all but has the density's kink, and under which
# it counts by the density at its middle.
_KINKED, _POINT = 0.03, 1e-4


class Local(NamedTuple):
    """A value and its derivatives."""

    value: jax.Array
    s: jax.Array
    g: jax.Array
    y: jax.Array
    ss: jax.Array
    sg: jax.Array
    gg: jax.Array
    sy: jax.Array
    gy: jax.Array
    yy: jax.Array

    def plus(self, other: "Local", factor: float = 1.0) -> "Local":
        return Local(*(a + factor * b for a, b in zip(self, other, strict=True)))

    def relative(self) -> "Local":
        """The same value, with the derivatives of its log."""
        inverse = 1 / self.value
        s, g, y, *second = (part * inverse for part in self[1:])
        pairs = (s, s), (s, g), (g, g), (s, y), (g, y), (y, y)
        return Local(self.value, s, g, y, *(part - a * b for part, (a, b) in zip(second, pairs, strict=True)))


class Root(NamedTuple):
    """The square root of an age, in a unit near the data, and its inverse. Both are 0 for an open end."""

    root: jax.Array
    inverse: jax.Array

    @classmethod
    def of(cls, x: jax.Array) -> "Root":
        return cls(jnp.sqrt(x), jnp.where(x > 0, jax.lax.rsqrt(x), 0.0))

    def over(self, beta: "Root") -> tuple[jax.Array, jax.Array]:
        """u, and v = sqrt(x / beta) + sqrt(beta / x)."""
        ratio, inverse = self.root * beta.inverse, self.inverse * beta.root
        return ratio - inverse, ratio + inverse


class Rows(NamedTuple):
    weights: jax.Array
    kinked: jax.Array  # 1 or 0
    point: jax.Array
    half_width: jax.Array  # of a failure's interval, in u
    middle: Root
    start: Root | None
    end: Root | None
    entry: Root | None

    @classmethod
    def of(cls, data: Observations, spread: jax.Array) -> "Rows":
        lower, failed = data.part("lower"), ~data.part("censored")
        half_width = (data.x - lower) / (data.x + lower)
        start = None if data.uncensored else lower
        end = None if data.lower is None else jnp.where(failed, data.x, 0.0)
        roots = jax.tree.map(Root.of, (data.middle, start, end, data.entry))
        kinked, point = (1.0 * (failed & (half_width < share * spread)) for share in (_KINKED, _POINT))
        return cls(data.weights, kinked, point, half_width, *roots)


class Kinks(NamedTuple):
    """abs(u) is smoothed to r = sqrt(u^2 + band^2), whose curvature Newton's method would follow badly.

    So its slope is carried as a variable of its own, as by Chan, Golub & Mulet (1999).
    """

    u: jax.Array
    slope: jax.Array  # of r
    curvature: jax.Array  # with that variable in place of one factor of the slope


def _survival(age: Root, beta: Root, a: jax.Array, gamma: jax.Array) -> tuple[Local, jax.Array]:
    """S without its part 2 Phi(-gamma), and whether it has that part, as at age 0."""
    (u, v), root = age.over(beta), age.root
    t, m, below = a * u, -a * v / 2, u <= 0  # m is the slope of t in y
    side, z = jnp.where(below, -1.0, 1.0), jnp.abs(t) + gamma
    mass = jnp.where(root > 0, erfc(z * math.sqrt(0.5)) / 2, 0.0)
    density = jnp.where(root > 0, jnp.exp(-z * z / 2), 0.0) / math.sqrt(2 * math.pi)
    curvature, turn = z * density, (side * z * t - 1) * density
    first = t * density, -side * density, -m * density
    return Local(
        side * mass,
        *first,
        t * turn,
        -t * curvature,
        side * curvature,
        -m * turn,
        m * curvature,
        side * curvature * m * m - first[0] / 4,
    ), below


def terms(
    rows: Rows, s: jax.Array, gamma: jax.Array, y: jax.Array, bands: jax.Array, last: Kinks
) -> tuple[Local, list[jax.Array], Kinks]:
    """Each row's term with the first band, up to a constant, and its gains with the second band and with none."""
    a, beta, zero = jnp.exp(-s), Root(jnp.exp(y / 2), jnp.exp(-y / 2)), jnp.zeros_like(s)
    normal = jnp.exp(-gamma * gamma / 2) * math.sqrt(2 / math.pi)
    whole = Local(erfc(gamma * math.sqrt(0.5)), zero, -normal, zero, zero, zero, gamma * normal, zero, zero, zero)

    def chance(start: Root, end: Root | None) -> Local:
        found, across = _survival(start, beta, a, gamma)
        if end is not None:
            beyond, below = _survival(end, beta, a, gamma)
            found, across = found.plus(beyond, -1), across & ~(below & (end.root > 0))
        more = {
            name: getattr(found, name) + jnp.where(across, getattr(whole, name), 0) for name in ("value", "g", "gg")
        }
        return found._replace(**more).relative()

    (u, v), point = rows.middle.over(beta), rows.point > 0
    t, m, lean = a * u, -a * v / 2, u / v
    own = Local(v, t * t - 1, -gamma, -t * m - lean / 2, -2 * t * t, zero, zero - 1, 2 * t * m, zero, zero)
    own = own._replace(yy=(1 - lean * lean - t * t) / 4 - m * m)
    exponent = -(t * t + gamma * gamma) / 2 - s
    if rows.start is not None:
        own = Local(*(jnp.where(point, *pair) for pair in zip(own, chance(rows.start, rows.end), strict=True)))
        exponent = rows.point * exponent
    given = whole.relative() if rows.entry is None else chance(rows.entry, None)
    smooth = own.plus(given, -1)._replace(value=jnp.log(own.value / given.value) + exponent)

    # r stands for abs(u) in the exponent -(abs(u) / alpha + gamma)^2 / 2. A narrow interval gets the change in that.
    mean, mean_slope, mean_curvature = jnp.abs(u), jnp.where(u < 0, -1.0, 1.0), zero  # of abs(u) over the interval
    if rows.end is not None:
        mean_curvature = (inside := mean < rows.half_width) / jnp.where(inside, rows.half_width, 1.0)
        mean_slope = jnp.where(inside, u * mean_curvature, mean_slope)
        mean = jnp.where(inside, (u * mean_slope + rows.half_width) / 2, mean)
    r = jnp.sqrt(mean * mean + bands[0] ** 2)
    slope = mean * mean_slope * (inverse := 1 / r)
    dual = jnp.where(gamma > 0, jnp.clip(last.slope + last.curvature * (u - last.u), -1, 1), slope)
    curvature = (mean_slope**2 + mean * mean_curvature - dual * slope) * inverse
    pairs = (r, mean), (slope, mean_slope), (curvature, mean_curvature)
    k, k_u, k_uu = (a * (rows.kinked * new - (rows.kinked - rows.point) * old) for new, old in pairs)
    k_y, k_yy = -k_u * v / 2, (k_uu * v * v + k_u * u) / 4
    square, next_square = (rows.kinked * (a * band) ** 2 / 2 for band in bands)
    value, along_s = -gamma * k - square, gamma * k + 2 * square
    kink = Local(value, along_s, -k, -gamma * k_y, -along_s - 2 * square, k, zero, gamma * k_y, -k_y, -gamma * k_yy)
    changes = (jnp.sqrt(mean * mean + bands[1] ** 2), next_square), (mean, 0)
    gains = [rows.kinked * gamma * a * (r - new) + square - new_square for new, new_square in changes]
    return smooth.plus(kink), gains, Kinks(u, slope, curvature)
