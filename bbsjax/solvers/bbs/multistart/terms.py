"""BBS's log-likelihood to second order in s = log alpha, gamma and y = log beta. Each column is a sample.

With u = sqrt(x / beta) - sqrt(beta / x) and t = u / alpha, the survival function is S(t) / (2 Phi(-gamma)), where
S(t) = Phi(-t - gamma) above the median, and 2 Phi(-gamma) - Phi(t - gamma) below it. The rate is 1 / alpha.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import choose

# Half-widths of an interval, as shares of the sample's spread
_KINKED = 0.03  # under it, the interval all but has the density's kink
_POINT = 1e-4  # under it, the interval counts by the density at its middle


class RowTerm(NamedTuple):
    """A value and its derivatives in s, gamma (g) and y."""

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

    def plus(self, other: "RowTerm", factor: float = 1.0) -> "RowTerm":
        return RowTerm._make(a + factor * b for a, b in zip(self, other, strict=True))

    def relative(self) -> "RowTerm":
        """The same value, with the derivatives of its log."""
        inverse = 1 / self.value
        s = self.s * inverse
        g = self.g * inverse
        y = self.y * inverse
        return RowTerm(
            value=self.value,
            s=s,
            g=g,
            y=y,
            ss=self.ss * inverse - s * s,
            sg=self.sg * inverse - s * g,
            gg=self.gg * inverse - g * g,
            sy=self.sy * inverse - s * y,
            gy=self.gy * inverse - g * y,
            yy=self.yy * inverse - y * y,
        )


class Root(NamedTuple):
    """The square root of an age, in a unit near the data, and its inverse. Both are 0 for an open end."""

    root: jax.Array
    inverse: jax.Array

    @classmethod
    def of(cls, x: jax.Array) -> "Root":
        return cls(jnp.sqrt(x), jnp.where(x > 0, jax.lax.rsqrt(x), 0.0))

    def over(self, beta: "Root") -> tuple[jax.Array, jax.Array]:
        """u, and v = sqrt(x / beta) + sqrt(beta / x)."""
        ratio = self.root * beta.inverse
        inverse = self.inverse * beta.root
        return ratio - inverse, ratio + inverse


class LikelihoodRows(NamedTuple):
    """What each row's term needs of the data. An age that no row has is None."""

    weights: jax.Array
    kinked: jax.Array  # 1 for a failure whose term has the density's kink, or all but has it, and otherwise 0
    point: jax.Array  # 1 for a failure that counts by the density, and otherwise 0
    half_width: jax.Array  # of a failure's interval, in u
    middle: Root
    start: Root | None  # of the interval in which the life ends
    end: Root | None
    entry: Root | None

    @classmethod
    def of(cls, data: Observations, spread: jax.Array) -> "LikelihoodRows":
        lower = data.part("lower")
        failed = ~data.part("censored")
        half_width = (data.x - lower) / (data.x + lower)
        start = None if data.uncensored else lower
        end = None if data.lower is None else jnp.where(failed, data.x, 0.0)
        roots = jax.tree.map(Root.of, (data.middle, start, end, data.entry))

        def indicator_of_narrow(share: float) -> jax.Array:
            return 1.0 * (failed & (half_width < share * spread))

        return cls(data.weights, indicator_of_narrow(_KINKED), indicator_of_narrow(_POINT), half_width, *roots)


class Kinks(NamedTuple):
    """abs(u) is smoothed to r = sqrt(u^2 + band^2), whose curvature Newton's method would follow badly.

    So its slope is carried as a variable of its own, as by Chan, Golub & Mulet (1999).
    """

    u: jax.Array
    slope: jax.Array  # of r
    curvature: jax.Array  # with that variable in place of one factor of the slope


def _survival(age: Root, beta: Root, rate: jax.Array, gamma: jax.Array) -> tuple[RowTerm, jax.Array]:
    """S without its part 2 Phi(-gamma), and whether it has that part, as at age 0."""
    u, v = age.over(beta)
    t = rate * u
    t_y = -rate * v / 2
    below = u <= 0
    side = jnp.where(below, -1.0, 1.0)
    z = jnp.abs(t) + gamma
    mass = jnp.where(age.root > 0, erfc(z * math.sqrt(0.5)) / 2, 0.0)
    density = jnp.where(age.root > 0, jnp.exp(-z * z / 2), 0.0) / math.sqrt(2 * math.pi)
    curvature = z * density
    turn = (side * z * t - 1) * density
    by_s = t * density
    term = RowTerm(
        value=side * mass,
        s=by_s,
        g=-side * density,
        y=-t_y * density,
        ss=t * turn,
        sg=-t * curvature,
        gg=side * curvature,
        sy=-t_y * turn,
        gy=t_y * curvature,
        yy=side * curvature * t_y * t_y - by_s / 4,
    )
    return term, below


def terms(
    rows: LikelihoodRows, s: jax.Array, gamma: jax.Array, y: jax.Array, bands: jax.Array, last: Kinks
) -> tuple[RowTerm, list[jax.Array], Kinks]:
    """Each row's term with the first band, up to a constant, and its gains with the second band and with none."""
    rate = jnp.exp(-s)
    beta = Root(jnp.exp(y / 2), jnp.exp(-y / 2))
    zero = jnp.zeros_like(s)
    normal = jnp.exp(-gamma * gamma / 2) * math.sqrt(2 / math.pi)
    no_term = RowTerm._make(zero for _ in RowTerm._fields)
    whole = no_term._replace(value=erfc(gamma * math.sqrt(0.5)), g=-normal, gg=gamma * normal)  # 2 Phi(-gamma)

    def chance(start: Root, end: Root | None) -> RowTerm:
        """S at the start less S at the end, with the derivatives of its log."""
        found, has_whole = _survival(start, beta, rate, gamma)
        if end is not None:
            beyond, end_is_below = _survival(end, beta, rate, gamma)
            found = found.plus(beyond, -1)
            has_whole &= ~(end_is_below & (end.root > 0))  # or else the two cancel exactly
        return found._replace(
            value=found.value + jnp.where(has_whole, whole.value, 0),
            g=found.g + jnp.where(has_whole, whole.g, 0),
            gg=found.gg + jnp.where(has_whole, whole.gg, 0),
        ).relative()

    # The density without its kink, v exp(exponent). Its value is kept as those two, so that one log serves each row.
    u, v = rows.middle.over(beta)
    is_point = rows.point > 0
    t = rate * u
    t_y = -rate * v / 2
    lean = u / v
    own = RowTerm(
        value=v,
        s=t * t - 1,
        g=-gamma,
        y=-t * t_y - lean / 2,
        ss=-2 * t * t,
        sg=zero,
        gg=zero - 1,
        sy=2 * t * t_y,
        gy=zero,
        yy=(1 - lean * lean - t * t) / 4 - t_y * t_y,
    )
    exponent = -(t * t + gamma * gamma) / 2 - s
    if rows.start is not None:
        own = choose(is_point, own, chance(rows.start, rows.end))
        exponent = rows.point * exponent

    # Each is conditional on surviving to its entry.
    given = whole.relative() if rows.entry is None else chance(rows.entry, None)
    smooth = own.plus(given, -1)._replace(value=jnp.log(own.value / given.value) + exponent)
    kink, gains, kinks = _kink_term(rows, u, v, rate, gamma, bands, last, zero)
    return smooth.plus(kink), gains, kinks


def _kink_term(
    rows: LikelihoodRows,
    u: jax.Array,
    v: jax.Array,
    rate: jax.Array,
    gamma: jax.Array,
    bands: jax.Array,
    last: Kinks,
    zero: jax.Array,
) -> tuple[RowTerm, list[jax.Array], Kinks]:
    """What the smoothed kink adds to each row's term, and the rest of what ``terms`` returns.

    r stands for abs(u) in the exponent -(abs(u) / alpha + gamma)^2 / 2. A narrow interval, whose chance already holds
    the true abs(u), gets the change in that.
    """
    # The mean of abs(u) over the row's interval, with its derivatives in u.
    mean = jnp.abs(u)
    mean_slope = jnp.where(u < 0, -1.0, 1.0)
    mean_curvature = zero
    if rows.end is not None:
        inside = mean < rows.half_width
        mean_curvature = inside / jnp.where(inside, rows.half_width, 1.0)  # and 0 outside
        mean_slope = jnp.where(inside, u * mean_curvature, mean_slope)
        mean = jnp.where(inside, (u * mean_slope + rows.half_width) / 2, mean)

    # The same for r.
    r = jnp.sqrt(mean * mean + bands[0] ** 2)
    inverse = 1 / r
    slope = mean * mean_slope * inverse
    carried_slope = jnp.where(gamma > 0, jnp.clip(last.slope + last.curvature * (u - last.u), -1, 1), slope)
    curvature = (mean_slope**2 + mean * mean_curvature - carried_slope * slope) * inverse

    def change(smoothed: jax.Array, true: jax.Array) -> jax.Array:
        return rate * (rows.kinked * smoothed - (rows.kinked - rows.point) * true)

    # The term is -gamma k - square.
    k = change(r, mean)
    k_u = change(slope, mean_slope)
    k_uu = change(curvature, mean_curvature)
    k_y = -k_u * v / 2
    k_yy = (k_uu * v * v + k_u * u) / 4
    square, next_square = (rows.kinked * (rate * band) ** 2 / 2 for band in bands)
    by_s = gamma * k + 2 * square
    term = RowTerm(
        value=-gamma * k - square,
        s=by_s,
        g=-k,
        y=-gamma * k_y,
        ss=-by_s - 2 * square,
        sg=k,
        gg=zero,
        sy=gamma * k_y,
        gy=-k_y,
        yy=-gamma * k_yy,
    )

    def gain(other_r: jax.Array, other_square: jax.Array | int) -> jax.Array:
        return rows.kinked * gamma * rate * (r - other_r) + square - other_square

    next_r = jnp.sqrt(mean * mean + bands[1] ** 2)
    return term, [gain(next_r, next_square), gain(mean, 0)], Kinks(u, slope, curvature)
