"""The words, letters and flags in which a status column records whether a unit failed.

They are matched against keys (see `spelling`), so write a new one in lower case, with no accents or punctuation.
"""

from bbsjax.readers.censoring_marks import RIGHT_CENSORING_MARKS
from bbsjax.readers.spelling import whole_words

FAILURE_WORDS = (
    r"fail(?:ed|ures?|s)?|dead|deaths?|died|deceased|events?|broken?|break|fractured?|ruptured?|cracked|burst|observed|"
    r"exact|uncensored|relapsed?|recurred|recurrence|progress(?:ed|ion)|ausfall|ausgefallen|bruch|defaillance|"
    r"defaillant|panne|deces|decede|fall[ao]|falha|muerto|obito|отказ|故障|失效|死亡"
)
_SURVIVAL_WORDS = (
    r"(?:right ?)?censored|suspen(?:ded|sions?)|susp|run ?outs?|ran out|alive|living|surviv(?:ed|ors?|ing)|"
    r"un(?:failed|broken)|dnf|(?:still )?(?:running|in service)|lost(?: to follow ?up)?|ltfu|withdrawn|withdrew|"
    r"durchlaufer|zensiert|censuree?|censurad[oa]|suspendu|vivant|vivo|打ち切り|删失|生存"
)
_NEGATED = r"(?:no|not|non|never|did not|didn t|without) ?"

FAILED = whole_words(FAILURE_WORDS)
CENSORED = whole_words(rf"{_SURVIVAL_WORDS}|{_NEGATED}(?:{FAILURE_WORDS})|(?:event|failure) free")
NOT_CENSORED = whole_words(rf"{_NEGATED}(?:{_SURVIVAL_WORDS})")
MAYBE_CENSORED = whole_words(  # these mean censored only beside a word for failure
    r"censor|cens|right|(?:still )?(?:working|operating|operational|functioning)|active|intact|intakt|stopped|"
    r"removed|terminated|truncated|ongoing|open|none|ro"
)
PASSED = whole_words(r"pass(?:ed)?|ok|good")  # a unit that survived, or a measurement within its tolerance

# The words of laboratories and of inspections
LEFT_CENSORED = whole_words(
    r"left ?cens\w*|(?:non|not|un) ?detect(?:s|ed)?|nd|n d|bdl|blq|bql|bloq|"
    r"below (?:the )?(?:l?lo[dq]|limit|detection.*)"
)
INTERVAL_CENSORED = whole_words(r"interval(?: ?cens\w*)?")
MEASURED = whole_words(r"|-|=|none|no|detect(?:ed)?|measured|quantified")  # beside a word for a non-detect
UNDETECTED_CODES = frozenset(("u", "uj", "l"))  # among a laboratory's qualifiers

EVERYDAY = frozenset(("running", "suspension", "living", "lost"))  # words for a survivor that have other uses too
FAILED_LETTERS = frozenset("fde")  # failed, dead, event
CENSORED_LETTERS = frozenset("scar")  # suspended, censored, alive, run-out

# A flag says yes or no. Which of the two is a failure depends on the column's name, or on an option.
_YES = ("1", "true", "t", "yes", "y", "x", "wahr", "vrai", "verdadero", "ja", "oui", "si")
_NO = ("0", "false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non")
FLAGS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)


def says_failed(word: str) -> bool | None:
    """True if this key means a failure by itself, False if it means a censored unit, and None if it says neither."""
    if FAILED.fullmatch(word) or NOT_CENSORED.fullmatch(word):
        return True
    if CENSORED.fullmatch(word) or word in RIGHT_CENSORING_MARKS:
        return False
    return None
