"""Options as a message writes them, which is as flags, and the way back for a form that has controls."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sae_core.survey.wording import SINGULAR, flag

_VALUE = r"\"[^\"]*\"|'[^']*'|(?!--|(?:or|and|for)\b)[^\s,()]+(?<![.;:])"
_FLAG = re.compile(rf"\"[^\"]*\"|(?<![\w-])--(?P<flag>[a-z][a-z-]+)(?: (?P<value>{_VALUE}))?")


class Advice(NamedTuple):
    option: str
    """Its keyword in Python, such as moe_level."""
    value: str
    """As it is typed. Where the user must choose, it is blank or has a word in capitals, such as NAME."""


def flags(changes: Mapping[str, Any]) -> str:
    """The flags that make these changes to the options."""

    def each(value: Any) -> list:
        if isinstance(value, Mapping):
            return [f"{role}={name}" for role, names in value.items() for name in each(names) or [""]]
        return list(value) if isinstance(value, list | tuple) else [value]

    return " ".join(flag(name, one) for name in changes for one in each(changes[name]) if one is not None)


def worded(message: str, say: Callable[[Advice], str]) -> str:
    """The message with each flag put another way. Text in quotation marks is the user's, and stays."""
    return _FLAG.sub(lambda match: say(_advice(match)) if match["flag"] else match[0], message)


def advice_in(message: str) -> list[Advice]:
    return [_advice(match) for match in _FLAG.finditer(message) if match["flag"]]


def _advice(match: re.Match[str]) -> Advice:
    name = match["flag"].replace("-", "_")
    return Advice(f"{name}s" if name in SINGULAR else name, (match["value"] or "").strip("\"'"))
