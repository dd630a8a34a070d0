"""Which ends of an interval are wanted, and how sure each must be."""

from statistics import NormalDist
from typing import Literal, NamedTuple

from bbsjax.numerics.inputs import as_probability

Side = Literal["both", "lower", "upper"]
LOWER, UPPER = 0, 1  # an end's place in an array of both, and in the two tuples below
END_NAMES = ("lower", "upper")
OUTWARD = (-1, 1)  # the direction from the estimate to the end


class Confidence(NamedTuple):
    """The level of a two-sided interval, or of a one-sided bound."""

    level: float
    side: Side

    @classmethod
    def checked(cls, level: float, side: Side) -> "Confidence":
        sides = ("both", *END_NAMES)
        if side not in sides:
            raise ValueError(f"side must be one of {sides}, not {side!r}")
        return cls(as_probability(level, "level"), side)

    @property
    def ends(self) -> list[int]:
        """The places of the ends that are wanted."""
        return [LOWER, UPPER] if self.side == "both" else [END_NAMES.index(self.side)]

    @property
    def of_each_end(self) -> float:
        """The probability that an end is on its own side of the truth, if the tails are equal."""
        return (1 + self.level) / 2 if self.side == "both" else self.level

    @property
    def z(self) -> float:
        """The normal critical value of each end. It is negative for a bound whose level is below 1/2."""
        return NormalDist().inv_cdf(self.of_each_end)
