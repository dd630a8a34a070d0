"""What a check of hand-derived formulas finds."""

from dataclasses import dataclass
from typing import NamedTuple


class CheckedEntry(NamedTuple):
    """One entry of one formula, such as the score for alpha, over all the points, and at the worst of them."""

    wrong: int  # points at which it disagrees
    checked: int
    error: float  # relative
    given: float
    expected: float
    where: dict[str, float]  # the parameters, and x or r

    @property
    def ok(self) -> bool:
        return self.checked > 0 and not self.wrong


@dataclass(frozen=True, eq=False, repr=False)
class DerivationCheck:
    """What ``check_derivation`` returns. It prints as a table."""

    model: str
    entries: dict[str, CheckedEntry]  # by names such as "cdf", "score[alpha]" and "information[beta, beta]"
    kinks: tuple[str, ...]  # the parameters for which the expected Hessian is not minus the score's variance

    @property
    def wrong(self) -> list[str]:
        """The entries that disagree anywhere, or could be checked nowhere."""
        return [name for name, entry in self.entries.items() if not entry.ok]

    @property
    def ok(self) -> bool:
        """Whether every entry agrees at every point."""
        return not self.wrong

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        from bbsjax.output.text.derivations import describe_check

        return describe_check(self)
