"""The names that people give their columns, by what the column is for.

All but `CEN_NAME` are matched against keys (see `spelling`), so write a new one in lower case, with no accents or
punctuation.
"""

import re

from bbsjax.readers.spelling import whole_words
from bbsjax.readers.status_words import CENSORED, FAILURE_WORDS

# Columns that give a status
FAILURE_NAME = whole_words(rf"{FAILURE_WORDS}|delta")
CENSORED_NAME = whole_words(rf"{CENSORED.pattern}|cnsr")
CENSOR_NAME = whole_words(r"cens|censor|censoring|censorship")  # textbooks code these both ways
STATUS_NAME = whole_words(r"f?u?stat(?:us|ut)?|outcome|zustand|estado|etat")
PARTICIPLE = whole_words(r"failed|died|censored|suspended|run ?out")  # a name with one of these gives a status
# The words that a status column's name may hold besides, as "is" in "is_failed"
FILLER = whole_words(
    r"is|has|was|did|unit|test|final|end|patient|vital|os|pfs|dfs|survival|flag|ind|indicator|occurred|code|yes|no|"
    r"or|true|false|[a-z]"
)

# Columns of words, which may give a status among other things
REMARK_NAME = whole_words(r"^$|comments?|remarks?|notes?|results?|category|state|condition|reason|bemerkung|ergebnis")
MODE_NAME = whole_words(r"mode|type|cause|mechanism|location")

# Columns that describe a unit, and not its life
COVARIATE_NAME = whole_words(r"bmi|weight|height|temp|temperature|dose|score|cholesterol|price|cost")
LABEL_NAME = whole_words(
    r"lot|batch|group|grade|sex|gender|site|supplier|material|arm|treatment|season|line|shift|operator"
)

# Columns of lifetimes
LIFE_NAME = whole_words(
    r"\w*time|times|hours?|hrs?|h|minutes|seconds|days?|weeks?|months?|years|\w*cycles?|life\w*|lives|duration|ttf|"
    r"survival|follow ?up|elapsed|km|miles|mileage|aval|t|nf|\w*dauer|\w*zeit|stunden|duree|heures|tiempo|horas"
)
# Under one of these names, 12:30 is a duration and not a time of day
DURATION_NAME = whole_words(r"duration|elapsed|(?:run|up|down|test|repair|survival) ?time|time to|life\w*|ttf|hours")

# Numeric columns that are not lifetimes
CONDITION_NAME = whole_words(r"stress|load|temp|temperature|voltage|dose|amplitude")
SERIAL_NAME = whole_words(
    r"(?:(?:unit|serial|specimen|sample|patient|subject|item|part|case|test|run|row|obs) ?)?(?:id|no|nr|num|number)?|"
    r"s n|sn|index|usubjid|unnamed 0"
)
COUNT_NAME = whole_words(
    r"counts?|freq|frequency|frequencies|qty|quantity|anzahl|number in state|"
    r"(?:number|num|no|n) (?:of )?(?:units|items|parts|specimens|patients|cases)"
)
MAYBE_COUNT_NAME = whole_words(r"n|num|number|units|parts|items|weights?|cases")

# A laboratory's columns
QUALIFIER_NAME = whole_words(r"qual|qualifiers?")
DETECTED_NAME = whole_words(r"detect(?:ed)?")
CEN_NAME = re.compile(r"(Cen|[\W_]cen)$")  # as in ZnCen, which by custom flags non-detects
CONCENTRATION_NAME = whole_words(r"conc|concentrations?|pp[mbt]|[mnpu\u03bc](?:g|mol) (?:per )?(?:[md]?l|k?g|m3)")

# The two ends of an interval, and the age at entry
LOWER_NAME = whole_words(
    r"left|lower|from|start|begin|lo|low|l|lb|lwr|min|von|time ?1|t ?1|last (?:inspect\w*|good|seen|neg\w*|ok)"
)
UPPER_NAME = whole_words(
    r"right|upper|to|end|stop|hi|high|r|u|ub|upr|max|bis|time ?2|t ?2|first (?:bad|fail\w*|pos\w*)|found"
)
# Pairs of names that can only be bounds, with a slash between them. Start and stop may be an entry and an exit.
PLAIN_BOUNDS = re.compile(r"(.*)\b(?:left|lower|from|l|lb|lwr)\b(.*) / \1(?:right|upper|to|r|u|ub|upr)\2")
ENTRY_NAME = whole_words(r"entry|enter|entered|t?start|trunc\w*|enrol\w*|^(?:t ?0|w)$")
