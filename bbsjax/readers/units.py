"""The units that the reader knows. Units of time are converted to one another, and the rest are only recognised."""

import re

SECONDS_IN = {
    "milliseconds": 1e-3,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,  # a twelfth of a year
    "years": 31_557_600,  # 365.25 days
}
_OTHER_SPELLINGS = {
    "milliseconds": ("millisecond", "ms", "msec"),
    "seconds": ("second", "s", "sec", "secs"),
    "minutes": ("minute", "min", "mins"),
    "hours": ("hour", "h", "hr", "hrs"),
    "days": ("day", "d"),
    "weeks": ("week", "w", "wk", "wks"),
    "months": ("month", "mo", "mos", "mth", "mths"),
    "years": ("year", "y", "yr", "yrs"),
}
# From each spelling, in lower case, to the unit's full name.
TIME_UNITS = {spelling: unit for unit in SECONDS_IN for spelling in (unit, *_OTHER_SPELLINGS[unit])}

_OTHER_UNIT = re.compile(
    r"[kmg]?(pa|n|hz|v|cycles)|[k\xb5\u03bcmc]?m|[km]?g|[kp]si|mi(les)?|revs?|%|\xb0[cf]|n/mm.", re.IGNORECASE
)


_IN_A_HEADING = re.compile(r"(kilo|mega)?cycles|kilomet(re|er)s|km|miles|revolutions", re.IGNORECASE)


def unit_in(heading: str) -> str:
    """The unit that a column's heading names, or else "". A short spelling counts only in brackets."""
    bracketed = re.search(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$", heading)
    if bracketed and is_unit(bracketed[1]):
        return TIME_UNITS.get(bracketed[1].lower(), bracketed[1])
    if re.search(r"\d|thousand|million|\bper\b|/", heading, re.IGNORECASE):  # it may be a multiple of the unit
        return ""
    for word in re.findall(r"[^\W_]+", heading.lower()):
        if word in SECONDS_IN or word == "hrs" or _IN_A_HEADING.fullmatch(word):
            return TIME_UNITS.get(word, word)
    return ""


def is_unit(text: str) -> bool:
    return text.lower() in TIME_UNITS or bool(_OTHER_UNIT.fullmatch(text))
