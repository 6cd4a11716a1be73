"""Small pieces of the sentences that the reader writes."""

import difflib
import re
from collections.abc import Iterable

SINGULAR = ("column", "frame_column", "covariate", "level")
"""The flags that are repeated to fill an option with a plural name."""
_LONGEST_VALUE = 70


def shortened(value: object, longest: int = _LONGEST_VALUE) -> str:
    """A user's value, on one line and of a length fit for a message."""
    text = str(value)
    start = "".join(letter if letter.isprintable() else " " for letter in text[:longest])
    return start if len(text) <= longest else f"{start}…"


def quoted(value: object) -> str:
    return f'"{shortened(value)}"'


def listed(items: Iterable[object], most: int = 8, last: str = "and") -> str:
    """A, B and C; a long list ends by saying how many more there are."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.75):
        return f"Did you mean {quoted(by_lower[nearest[0]])}?"
    return f"It has {listed(map(quoted, by_lower.values()), 12) or 'none'}."


def flag(option: str, value: object) -> str:
    """An option as it would be typed in a shell."""
    name = option.removesuffix("s") if option[:-1] in SINGULAR else option
    text = f"{value:.10g}" if isinstance(value, float) else shortened(value, 200)
    mark = "" if re.fullmatch(r"[\w.=:-]+", text) else "'" if re.search(r'[$`"]', text) else '"'
    return f"--{name.replace('_', '-')} {mark}{text}{mark}"
