"""The marks by which people show that a value is censored, as in 800+, >800, 800 S and <0.006.

A mark that is written beside the number must be in `MARKED_VALUE`, which finds it, and in a set below, which gives
its meaning. A mark that fills a cell of its own needs only the set.
"""

import re

RIGHT_CENSORING_MARKS = frozenset(("+", ">", ">=", "*", "\u2265", "\u2192"))
LEFT_CENSORING_MARKS = frozenset(("<", "<=", "\u2264"))

# Whether each letter after a number means a failure. Any of them may also be a unit, as in 800 s or 25 C.
LETTER_MARKS = {"f": True, "s": False, "c": False}

MARKED_VALUE = re.compile(
    r"(?P<prefix>[<>]=?|[\u2264\u2265])? ?"  # >800
    r"(?P<quantity>.*?\d.*?)"
    r"(?: ?(?P<sign>[+*])"  # 800+
    r"| ?\((?P<bracketed>[^\d()]+)\)"  # 800 (run-out)
    r"| ?(?P<letter>[FSCfsc])"  # 800 S
    r"| (?P<word>[^\W\d][^\d]{3,}))?"  # 800 suspended
)
