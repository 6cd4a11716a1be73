"""What one viewer has chosen on the Data page. It outlasts the page's widgets, and a reload."""

import secrets
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import streamlit as st

from sae_core.errors import InputError
from sae_core.survey import Survey
from sae_core.survey.options import ReadOptions
from sae_core.ui.page import escape

Result = TypeVar("Result")
_UPLOADS_KEPT = 8


@dataclass
class Slot:
    """One input: its file, if it was uploaded, and how to read it."""

    key: str
    name: str = ""
    data: bytes | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    """What the viewer has set in the form."""
    answers: dict[str, str] = field(default_factory=dict)
    """The viewer's answer to each question about the table."""
    answered: ReadOptions | None = None
    """The options once every question has its answer, or its likely one."""
    extra: dict[str, Any] = field(default_factory=dict)
    _results: dict[str, tuple[Hashable, Any]] = field(default_factory=dict)

    @property
    def shown(self) -> ReadOptions:
        return self.answered or self.options

    def change(self, **changes: Any) -> None:
        try:
            self.options = ReadOptions(**vars(self.options) | changes)
        except InputError as error:
            st.toast(escape(error), duration="long")

    def start_from(self, options: ReadOptions) -> None:
        self.options, self.answers, self.answered = options, {}, None
        self.extra.pop("error", None)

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
    token: str = field(default_factory=lambda: secrets.token_urlsafe(12))

    def slot(self, key: str) -> Slot:
        return self.slots.setdefault(key, Slot(key))


@st.cache_resource(show_spinner=False)
def _kept() -> dict[str, Choice]:
    """The latest uploads, oldest first. They stay in memory, since respondents' records are confidential."""
    return {}


def choice() -> Choice:
    """A reload starts a new session, which finds its choice again by the token in the URL."""
    if "data:choice" not in st.session_state:
        st.session_state["data:choice"] = _kept().get(st.query_params.get("upload", "")) or Choice()
    return st.session_state["data:choice"]


def keep_for_reload() -> None:
    chosen, kept = choice(), _kept()
    kept.pop(chosen.token, None)
    if any(slot.data is not None for slot in chosen.slots.values()):
        kept[chosen.token] = chosen
        if st.query_params.get("upload") != chosen.token:
            st.query_params["upload"] = chosen.token
    for token in list(kept)[:-_UPLOADS_KEPT]:
        kept.pop(token, None)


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
