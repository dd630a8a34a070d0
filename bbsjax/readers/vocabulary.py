"""The words in which people record a unit's fate, and the names that they give their columns."""

import re
import unicodedata

from bbsjax.readers.cells import as_whole


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])")


_FAILED = (
    r"fail(?:ed|ures?|s)?|dead|deaths?|died|deceased|events?|broken?|break|fractured?|ruptured?|cracked|burst|observed|"
    r"exact|uncensored|relapsed?|recurred|recurrence|progress(?:ed|ion)|ausfall|ausgefallen|bruch|defaillance|"
    r"defaillant|panne|deces|decede|fall[ao]|falha|muerto|obito|отказ|故障|失效|死亡"
)
_CENSORED = (
    r"(?:right ?)?censored|suspen(?:ded|sions?)|susp|run ?outs?|ran out|alive|living|surviv(?:ed|ors?|ing)|"
    r"un(?:failed|broken)|dnf|(?:still )?(?:running|in service)|lost(?: to follow ?up)?|ltfu|withdrawn|withdrew|"
    r"durchlaufer|zensiert|censuree?|censurad[oa]|suspendu|vivant|vivo|打ち切り|删失|生存"
)
_NEGATED = r"(?:no|not|non|never|did not|didn t|without) ?"

# Values of a status column
FAILED = _words(_FAILED)
CENSORED = _words(rf"{_CENSORED}|{_NEGATED}(?:{_FAILED})|(?:event|failure) free")
NOT_CENSORED = _words(rf"{_NEGATED}(?:{_CENSORED})")
MAYBE_CENSORED = _words(  # these mean censored only beside a word for failure
    r"censor|cens|right|(?:still )?(?:working|operating|operational|functioning)|active|intact|intakt|stopped|"
    r"removed|terminated|truncated|ongoing|open|none|ro"
)
PASSED = _words(r"pass(?:ed)?|ok|good")  # a unit that survived, or a measurement within its tolerance
LEFT_CENSORED = _words(
    r"left ?cens\w*|(?:non|not|un) ?detect(?:s|ed)?|nd|n d|bdl|blq|bql|bloq|"
    r"below (?:the )?(?:l?lo[dq]|limit|detection.*)"
)
INTERVAL_CENSORED = _words(r"interval(?: ?cens\w*)?")
MEASURED = _words(r"|-|=|none|no|detect(?:ed)?|measured|quantified")  # beside a word for a non-detect
UNDETECTED_CODES = frozenset(("u", "uj", "l"))  # among a laboratory's qualifiers
LIMIT_MARKS = frozenset(("<", "<=", "\u2264"))
EVERYDAY = frozenset(("running", "suspension", "living", "lost"))  # these have other uses too
FAILED_LETTERS, CENSORED_LETTERS = frozenset("fde"), frozenset("scar")
CENSORING_MARKS = frozenset("+>*\u2265\u2192") | {">="}
FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y", "x", "wahr", "vrai", "verdadero", "ja", "oui", "si"), True)
FLAGS |= dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non"), False)

# Names of columns
FAILURE_NAME = _words(rf"{_FAILED}|delta")
CENSORED_NAME = _words(rf"{CENSORED.pattern}|cnsr")
CENSOR_NAME = _words(r"cens|censor|censoring|censorship")  # textbooks code these both ways
STATUS_NAME = _words(r"f?u?stat(?:us|ut)?|outcome|zustand|estado|etat")
PARTICIPLE = _words(r"failed|died|censored|suspended|run ?out")  # a name with one of these gives a status
FILLER = _words(
    r"is|has|was|did|unit|test|final|end|patient|vital|os|pfs|dfs|survival|flag|ind|indicator|occurred|code|yes|no|"
    r"or|true|false|[a-z]"
)
REMARK_NAME = _words(r"^$|comments?|remarks?|notes?|results?|category|state|condition|reason|bemerkung|ergebnis")
MODE_NAME = _words(r"mode|type|cause|mechanism|location")
COVARIATE_NAME = _words(r"bmi|weight|height|temp|temperature|dose|score|cholesterol|price|cost")
LABEL_NAME = _words(r"lot|batch|group|grade|sex|gender|site|supplier|material|arm|treatment|season|line|shift|operator")
LIFE_NAME = _words(
    r"\w*time|times|hours?|hrs?|h|minutes|seconds|days?|weeks?|months?|years|\w*cycles?|life\w*|lives|duration|ttf|"
    r"survival|follow ?up|elapsed|km|miles|mileage|aval|t|nf|\w*dauer|\w*zeit|stunden|duree|heures|tiempo|horas"
)
DURATION_NAME = _words(r"duration|elapsed|(?:run|up|down|test|repair|survival) ?time|time to|life\w*|ttf|hours")
CONDITION_NAME = _words(r"stress|load|temp|temperature|voltage|dose|amplitude")
SERIAL_NAME = _words(
    r"(?:(?:unit|serial|specimen|sample|patient|subject|item|part|case|test|run|row|obs) ?)?(?:id|no|nr|num|number)?|"
    r"s n|sn|index|usubjid|unnamed 0"
)
COUNT_NAME = _words(
    r"counts?|freq|frequency|frequencies|qty|quantity|anzahl|number in state|"
    r"(?:number|num|no|n) (?:of )?(?:units|items|parts|specimens|patients|cases)"
)
MAYBE_COUNT_NAME = _words(r"n|num|number|units|parts|items|weights?|cases")
QUALIFIER_NAME = _words(r"qual|qualifiers?")
DETECTED_NAME = _words(r"detect(?:ed)?")
CEN_NAME = re.compile(r"(Cen|[\W_]cen)$")  # as in ZnCen, which by custom flags non-detects
CONCENTRATION_NAME = _words(r"conc|concentrations?|pp[mbt]|[mnpu\u03bc](?:g|mol) (?:per )?(?:[md]?l|k?g|m3)")
LOWER_NAME = _words(
    r"left|lower|from|start|begin|lo|low|l|lb|lwr|min|von|time ?1|t ?1|last (?:inspect\w*|good|seen|neg\w*|ok)"
)
UPPER_NAME = _words(
    r"right|upper|to|end|stop|hi|high|r|u|ub|upr|max|bis|time ?2|t ?2|first (?:bad|fail\w*|pos\w*)|found"
)
# The two names, with a slash between them. Others, such as start and stop, may be an entry and an exit.
PLAIN_BOUNDS = re.compile(r"(.*)\b(?:left|lower|from|l|lb|lwr)\b(.*) / \1(?:right|upper|to|r|u|ub|upr)\2")
ENTRY_NAME = _words(r"entry|enter|entered|t?start|trunc\w*|enrol\w*|^(?:t ?0|w)$")


def key(text: str) -> str:
    """A word or a name without its case, accents and punctuation: "Run-Out" and "runOut" give "run out"."""
    if (whole := as_whole(text)) is not None:
        return str(whole)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text[:200])
    bare = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced)).casefold()
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFC", bare)).strip() or bare


def says_failed(word: str) -> bool | None:
    """What a key says by itself, if anything."""
    if FAILED.fullmatch(word) or NOT_CENSORED.fullmatch(word):
        return True
    return False if CENSORED.fullmatch(word) or word in CENSORING_MARKS else None
