"""What a check of hand-derived formulas finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bbsjax.runtime.precision import Values

_UNCHECKED = -1  # the error where there is no reference, which is never the worst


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


def checked_entry(
    given: Values,
    expected: Values,
    usual_size: Values,
    tolerance: float,
    params: dict[str, float],
    along: Mapping[str, Values] | None = None,
) -> CheckedEntry:
    """One entry at one point. It may have a value for each of the x or the r in ``along``, and then takes the worst."""
    expected = np.atleast_1d(expected)
    errors = _relative_errors(given, expected, usual_size)
    worst = int(errors.argmax())
    return CheckedEntry(
        wrong=1 if errors[worst] > tolerance else 0,
        checked=1 if np.isfinite(expected).any() else 0,
        error=float(errors[worst]),
        given=float(np.ravel(given)[worst]),
        expected=float(expected[worst]),
        where=params | {name: float(values[worst]) for name, values in (along or {}).items()},
    )


def _relative_errors(given: Values, expected: np.ndarray, usual_size: Values) -> np.ndarray:
    with np.errstate(all="ignore"):
        size = np.fmax(np.abs(expected), usual_size / 10)
        errors = np.where(given == expected, 0, np.abs(given - expected) / size)
    errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
    return np.where(np.isfinite(expected), errors, _UNCHECKED)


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
