"""What a check of hand-derived formulas finds, and how it prints."""

from dataclasses import dataclass
from typing import NamedTuple

from bbsjax.models.registry import title
from bbsjax.output.text.fits import table


class Entry(NamedTuple):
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
    entries: dict[str, Entry]  # by names such as "cdf", "score[alpha]" and "information[beta, beta]"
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
        return _describe(self)


def _describe(check: DerivationCheck) -> str:
    wrong, count = check.wrong, len(check.entries)
    blocks = [f"{title(check.model)}: {count - len(wrong)} of {count} entries agree with autodiff and quadrature"]
    if check.entries:
        rows = [
            [name, "ok" if e.ok else "WRONG" if e.checked else "unchecked", f"{e.wrong} of {e.checked}", _error(e)]
            for name, e in check.entries.items()
        ]
        blocks.append(table(rows, ["entry", "verdict", "points wrong", "worst relative error"]))
    blocks.append("\n".join(_worst(name, check.entries[name]) for name in wrong))
    if check.kinks:
        blocks.append(
            f"Kink in {' and '.join(check.kinks)}: the expected Hessian is not minus the variance of the score.\n"
            "The information is that variance, and whatever rests on a Hessian misses the kink."
        )
    return "\n\n".join(filter(None, blocks))


def _error(entry: Entry) -> str:
    return f"{entry.error:.1e}" if entry.checked else "-"


def _worst(name: str, entry: Entry) -> str:
    if not entry.checked:
        return f"{name} has no finite value at any of the points."
    where = ", ".join(f"{key} = {value:.4g}" for key, value in entry.where.items())
    return f"{name} gives {entry.given:.8g} for {entry.expected:.8g}, at {where}."
