"""The user's own words for what a run estimates. They change what people read, and no key or figure."""

from collections.abc import Iterable, Mapping

from sae_core.errors import InputError

KEYS = ("title", "indicator", "unit", "source", "top", "area", "size", "industry")

GivenLabels = str | Iterable[str] | Mapping[str, str]


def with_labels(labels: Mapping[str, str], given: GivenLabels | None) -> dict[str, str]:
    """These labels under a mapping, or texts KEY=TEXT. `none` drops one, or alone drops them all."""
    if given is None:
        return dict(labels)
    texts = [given] if isinstance(given, str) else list(given)
    if texts == ["none"]:
        return {}
    if isinstance(given, Mapping):
        texts = [f"{key}={text}" for key, text in given.items()]
    found = dict(labels)
    for text in texts:
        key, equals, words = (" ".join(part.split()) for part in text.partition("="))
        if not equals or key not in KEYS:
            raise InputError(f"label is {text!r}, but must be KEY=TEXT, with a key of {', '.join(KEYS)}.")
        found[key] = words
    return {key: words for key, words in found.items() if words not in ("", "none")}
