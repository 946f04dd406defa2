"""What the names of files and variables hint at."""

import re

WORDS = {
    "bz": {"bz"},
    "phase": {"ph", "pha", "phs", "phase", "phases", "phi", "angle", "arg"},
    "magnitude": {"mag", "magn", "magnitude", "abs", "modulus", "amp", "amplitude"},
    "real": {"re", "real"},
    "imaginary": {"im", "imag", "imaginary"},
    "mask": {"mask", "body"},
    "guide": {"guide", "anat", "anatomy", "anatomical", "structural", "mprage"},
    "roi": {"roi"},
    "source": {"source", "anode"},
    "sink": {"sink", "cathode"},
    "plus": {"+", "p", "plus", "iplus", "pos", "positive"},
    "minus": {"-", "m", "n", "minus", "iminus", "neg", "negative"},
}
PARTS, SIGNS = ("phase", "magnitude", "real", "imaginary"), ("plus", "minus")
# A hyphen is a sign only where it joins nothing.
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|\+|-(?![^\W_])|[^\W\d_]+")
_ECHO = re.compile(r"(?<![a-z])(?:e|te|echo)[-_]?(\d+)", re.IGNORECASE)


def words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(re.sub("(?i)bz", " bz ", name))]


def hinted(name: str, *meanings: str) -> str | None:
    """The meaning that the name mentions last: a file's own name says more than its folder's."""
    return next((m for word in reversed(words(name)) for m in meanings if word in WORDS[m]), None)


def without(name: str, *meanings: str) -> tuple[str, ...]:
    """The name's other words, which sort as people count: 2 before 10."""
    kept = (word for word in words(name) if not any(word in WORDS[meaning] for meaning in meanings))
    return tuple(word.zfill(12) if word.isdigit() else word for word in kept)


def echo_number(name: str) -> int | None:
    """The number of the echo in a name, as in dcm2niix's _e2 and BIDS's echo-2."""
    return int(found[-1]) if (found := _ECHO.findall(name)) else None
