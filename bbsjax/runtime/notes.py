"""Warnings. A note has a code, by which a program knows it, and words for the user."""

import sys
import warnings
from enum import Enum, auto
from types import FrameType

from bbsjax.runtime.session import Note, current

_INSIDE = ("bbsjax", "functools", "contextlib")  # the last two lie between our own frames


class FitWarning(UserWarning):
    """A fit has no finite maximum or did not converge, or its data or standard errors need care."""


class Code(Enum):
    """What a note is about."""

    ROUNDING = auto()  # values that lie on a coarse step
    SHARES = auto()  # weights that do not look like counts
    STATUS = auto()  # fits that are not at a finite maximum
    MISFIT = auto()  # far more or fewer failures than the fit expects
    LATE_ENTRY = auto()  # a fit that puts many lives at ages that were not watched
    KINKS = auto()  # an information that misses them
    COVARIATES = auto()  # a prediction that the data do not support
    PVALUE = auto()  # one that is missing, or rests on failed resamples
    INTERVAL = auto()  # one that is missing, unbounded or doubtful
    CORRECTION = auto()  # a bias or a Bartlett factor that is missing or doubtful
    INFLUENCE = auto()  # deletions that are approximate or undefined
    MODEL = auto()  # a user's model that contradicts itself
    STUDY = auto()  # a study's procedures, or its saved results


def warn(code: Code, words: str | None) -> None:
    """Give a ``FitWarning`` at the user's own line, if there are any words. A study or a report collects them."""
    if not words:
        return
    collected = current().notes
    if collected is None:
        warnings.warn(words, FitWarning, stacklevel=_level_of_the_user())
    else:
        collected.append(Note(code, words))


def _level_of_the_user() -> int:
    """The first frame outside the package, as ``warnings.warn`` counts from this function's caller."""
    level = 1
    frame = sys._getframe(1)
    while frame.f_back and _is_inside(frame):
        frame = frame.f_back
        level += 1
    return level


def _is_inside(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE
