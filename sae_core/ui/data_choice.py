"""What one viewer has chosen on the Data page. It outlasts the page's widgets, so other pages can use it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import streamlit as st

from sae_core.errors import InputError
from sae_core.survey import Survey
from sae_core.survey.options import ReadOptions

Result = TypeVar("Result")


@dataclass
class Slot:
    """One input: its file, if it was uploaded, and how to read it."""

    key: str
    name: str = ""
    data: bytes | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    _results: dict[str, tuple[Hashable, Any]] = field(default_factory=dict)

    def change(self, **changes: Any) -> None:
        self.options = ReadOptions(**vars(self.options) | changes)

    def remember(self, step: str, inputs: Hashable, compute: Callable[[], Result]) -> Result | InputError:
        """The result of a slow step, or its refusal, computed again only when its inputs change."""
        if step not in self._results or self._results[step][0] != inputs:
            try:
                with st.spinner("Reading the table…"):
                    self._results[step] = inputs, compute()
            except InputError as error:
                self._results[step] = inputs, error.with_traceback(None)
        return self._results[step][1]


@dataclass
class Choice:
    source: str = "example"
    example: str = "jolts"
    survey: Survey | None = None
    slots: dict[str, Slot] = field(default_factory=dict)

    def slot(self, key: str) -> Slot:
        return self.slots.setdefault(key, Slot(key))


def choice() -> Choice:
    return st.session_state.setdefault("data:choice", Choice())


def current_survey() -> Survey | None:
    """The table in view on this viewer's Data page. None before a first visit, or while it has problems."""
    return choice().survey


def bound(
    widget: Callable[..., Any], key: str, value: Any, store: Callable[[Any], None], /, *args: Any, **more: Any
) -> Any:
    """A widget that shows `value` and hands a change to `store`, holding no state of its own."""
    key = f"data:{key}"
    st.session_state[key] = value
    return widget(*args, key=key, on_change=lambda: store(st.session_state[key]), **more)
