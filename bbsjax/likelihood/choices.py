"""The values that the public functions' options take, as types, for an editor to complete."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from bbsjax.models.model import Model
from bbsjax.runtime.precision import Values

_NAMES = Literal["bbs", "bs", "gbs2", "bs-mixture", "student-bs", "weibull", "lognormal", "log-logistic"]
_MORE_NAMES = Literal["exponential", "gamma", "generalised-gamma", "weibull-cure", "normal", "beta"]
ModelChoice = _NAMES | _MORE_NAMES | str | type[Model]
# A penalty of the user's own is a function of a law, and may be annotated with any one model's class.
PenaltyChoice = Literal["auto", "modified-jeffreys", "jeffreys", "alpha-ratio", "none"] | Callable[[Any], Values]
Information = Literal["fisher", "published", "observed"]
SolverChoice = Literal["auto", "profile", "newton", "bfgs"]
Starts = Literal["auto"] | int | Model | Sequence[Model]
Alternative = Literal["less", "greater", "two-sided"]
LinkChoice = str | Mapping[str, str] | None
