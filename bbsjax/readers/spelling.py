"""One standard spelling for words and names, so that their case, accents and punctuation do not matter."""

import re
import unicodedata

from bbsjax.readers.cells import as_whole

_LONGEST = 200  # characters of a text that are looked at


def key(text: str) -> str:
    """The text without its case, accents and punctuation: "Run-Out" and "runOut" both give "run out"."""
    whole = as_whole(text)
    if whole is not None:
        return str(whole)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text[:_LONGEST])
    unaccented = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced)).casefold()
    words = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFC", unaccented)).strip()
    return words or unaccented  # a mark such as + is all punctuation


def whole_words(alternatives: str) -> re.Pattern[str]:
    """A pattern that finds any of these alternatives in a key, but not as a part of a longer word."""
    return re.compile(rf"(?<![^\W\d])(?:{alternatives})(?![^\W\d])")
