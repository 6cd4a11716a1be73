"""The user's own words for what a run estimates. They change what people read, and no key or figure."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sae_core.errors import InputError

KEYS = ("title", "indicator", "unit", "source", "top", "area", "size", "industry")

GivenLabels = str | Iterable[str] | Mapping[str, str]


@dataclass(frozen=True)
class Labels:
    """Only `indicator`, `unit` and `source` may be empty."""

    title: str
    top: str
    indicator: str = ""
    unit: str = ""
    source: str = ""
    area: str = "area"
    size: str = "size"
    industry: str = "industry"

    @classmethod
    def of(cls, known: Mapping[str, str]) -> "Labels":
        """The top area is no nation unless something says that it is."""
        area, indicator = known.get("area", cls.area), known.get("indicator", "Estimates")
        return cls(**{"title": f"{capital(indicator)} by {area}", "top": f"All {plural(area)}", **known})

    @property
    def areas(self) -> str:
        return plural(self.area)

    @property
    def whole(self) -> str:
        """The top area as it stands in a sentence: the nation, all counties, Wales."""
        if self.top.casefold() in ("all", "total", f"all {self.areas}".casefold()):
            return f"all {self.areas}"
        has_article = re.fullmatch(r"Nation|United \w+( of \w+)?|US|USA|UK|Netherlands|Philippines", self.top)
        return f"the {self.top.replace('Nation', 'nation')}" if has_article else self.top

    def name(self, level: str, name: str) -> str:
        """What a reader calls an area. A level that the user named is added, since two may share a name."""
        if level == "nation":
            return self.top
        return name if level in ("domain", "region", "") else f"{name} ({level})"

    def level(self, level: str) -> str:
        return {"domain": self.area, "nation": "nation" if self.top == "Nation" else "all"}.get(level, level)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def plural(noun: str) -> str:
    if re.search(r"(ss|x|ch|sh)$", noun):
        return f"{noun}es"
    return re.sub(r"(?<=[^aeiou])y$", "ie", noun.removesuffix("s")) + "s"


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
