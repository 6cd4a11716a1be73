"""The choices kept in the URL, the controls that change them, and links that carry them to another page.

The URL is the only record of the selection, so a reload, the Back button and a colleague's browser all
show the same view. It is written only when the viewer chooses something: each write is a step of history.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import streamlit as st

from sae_core.areas import DOMAIN
from sae_core.paths import BUNDLE
from sae_core.review.thresholds import LABELS

HOME = "summary"
"""The page at the root. Released links to the root are to Series, so its own say `view=summary`."""
THRESHOLDS = {name: name.replace("_", "-") for name in LABELS}
"""The parameter of each threshold of a review."""
SHARED = (
    "run", "item", "industry", "area", "level", "models", "model", "period", "measure", "adjusted", "upload",
    "preset", *THRESHOLDS.values(),
)  # fmt: skip
"""The parameters that carry from page to page. Any other belongs to one page."""

Parameters = Mapping[str, str | Sequence[str] | None]
_SHOWN = "selection:shown"
# st.switch_page adds two steps: the old page with the new parameters, and then the new page.
_ONE_STEP_FOR_EACH_ACTION = """
if (!window.saeHistory) {
    const state = window.saeHistory = {acted: false}, push = history.pushState.bind(history);
    for (const action of ["pointerup", "click", "keydown"]) {
        addEventListener(action, () => state.acted = true, true);
    }
    addEventListener("popstate", () => state.acted = false);
    history.pushState = (...step) => {
        state.acted ? push(...step) : history.replaceState(...step);
        state.acted = false;
    };
}"""


def link(page: str, **changes: str | None) -> dict[str, list[str]]:
    """The parameters of a link to a page: the shared part of the selection. None drops one."""
    parameters = _merged({name: st.query_params.get_all(name) for name in SHARED}, changes)
    return parameters | {"view": [HOME]} if page == HOME and parameters else parameters


def update(**changes: str | Sequence[str] | None) -> None:
    """Write choices to the URL, with the defaults in view, so that one change does not move the others."""
    st.query_params.from_dict(_merged(st.session_state.get(_SHOWN, {}), _current(), changes))


def start_page() -> None:
    """Begin with no defaults in view, and with a Back button that undoes one action of the viewer's."""
    script = f'<span class="script"></span><script>{_ONE_STEP_FOR_EACH_ACTION}</script>'
    st.html(script, unsafe_allow_javascript=True)
    st.session_state[_SHOWN] = {}


def shown(name: str, value: str | Sequence[str]) -> None:
    """Note a value in view, which the next `update` writes to the URL if it is not there."""
    if name in SHARED and value:
        st.session_state.setdefault(_SHOWN, {})[name] = value


def shown_area(level: str, name: str) -> None:
    if st.query_params.get("area", name) == name:
        shown("area", name)
        shown("level", "" if level == DOMAIN else level)


def subject_in_view() -> dict[str, str]:
    """The industry and area that the page shows by default, for want of any in the URL."""
    given, defaults = st.query_params, st.session_state.get(_SHOWN, {})
    names = [] if "industry" in given else ["industry"]
    names += [] if "area" in given else ["area", "level"]
    return {name: defaults[name] for name in names if name in defaults}


def arrive_home() -> None:
    """Send on a released link to Series, and have the next `update` mark the URL as the summary's."""
    if set(st.query_params) - {"run", "upload"} and st.query_params.get("view") != HOME:
        forward("series")
    st.session_state.setdefault(_SHOWN, {})["view"] = HOME


def chosen(name: str, options: Sequence[str], default: str | None = None) -> str:
    """The URL's value of a parameter if it is among the options, else the default or the first option."""
    value = next(each for each in (st.query_params.get(name), default, options[0]) if each in options) or ""
    shown(name, value)
    return value


def choose(
    label: str,
    name: str,
    options: Sequence[str],
    default: str | None = None,
    *,
    widget: Callable[..., Any] | None = None,
    **arguments: Any,
) -> str:
    """One choice, kept in the URL under `name`. `widget` is st.selectbox unless another is given."""
    key = _seed(name, chosen(name, options, default))
    (widget or st.selectbox)(label, options, key=key, on_change=_store, args=(name,), **arguments)
    return st.session_state[key]


def switch(label: str, name: str, options: Mapping[str, str], default: str | None = None, **more: Any) -> str:
    """A row of buttons, from URL values to their labels, which are Markdown."""
    return choose(
        label, name, list(options), default,
        widget=st.segmented_control, required=True, format_func=options.__getitem__, **more,
    )  # fmt: skip


def inline_switch(label: str, name: str, options: Mapping[str, str]) -> str:
    """A `switch` with its label beside it, for a row of controls that must be low."""
    st.caption(label, width="content")
    return switch(label, name, options, label_visibility="collapsed")


def choose_many(
    label: str,
    name: str,
    options: Sequence[str],
    default: Sequence[str],
    *,
    widget: Callable[..., Any] | None = None,
    **arguments: Any,
) -> list[str]:
    """Several choices, kept in the URL, in the order of the options. Choosing none restores the default."""
    wanted = set(st.query_params.get_all(name))
    values = [option for option in options if option in wanted] or list(default)
    key = _seed(name, values)
    (widget or st.multiselect)(label, options, key=key, on_change=_store, args=(name,), **arguments)
    return values


def page_file(page: str) -> str:
    """A page is named by its file's stem."""
    return str(BUNDLE / "pages" / f"{page}.py")


def page_link(page: str, label: str, *, icon: str | None = None, **changes: str | None) -> None:
    """A link to a page. The label is Markdown."""
    st.page_link(page_file(page), label=label, icon=icon, query_params=link(page, **changes))


def go_to(page: str, **changes: str | None) -> None:
    """Leave for a page now."""
    st.switch_page(page_file(page), query_params=link(page, **changes))


def forward(page: str, view: str | None = None, **changes: str | None) -> None:
    """Leave for the page that now holds this view, with the whole of the link."""
    st.switch_page(page_file(page), query_params=_merged(_current(), {"view": view} if view else {}, changes))


def series_link(cell: Mapping[Any, Any], label: str = "Open its series", view: str | None = None) -> None:
    """A link to the series of a cell: a row with `domain`, and any of industry, level, period and model."""
    page_link("series", label, icon=":material/show_chart:", view=view, **_cell_parameters(cell))


def open_series(cell: Mapping[Any, Any]) -> None:
    """Leave for the series of a cell now."""
    go_to("series", **_cell_parameters(cell))


def _current() -> dict[str, list[str]]:
    return {name: st.query_params.get_all(name) for name in st.query_params}


def _seed(name: str, value: object) -> str:
    key = f"selection:{name}"
    st.session_state[key] = value
    return key


def _store(name: str) -> None:
    update(**{name: st.session_state[f"selection:{name}"]})


def _merged(*layers: Parameters) -> dict[str, list[str]]:
    merged = {name: value for layer in layers for name, value in layer.items()}
    return {
        name: [value] if isinstance(value, str) else list(value) for name, value in merged.items() if value
    }


def _cell_parameters(cell: Mapping[Any, Any]) -> dict[str, Any]:
    known = {name: str(cell[name]) for name in ("industry", "period", "model") if name in cell}
    level = cell.get("level")
    return known | {"area": str(cell["domain"]), "level": None if level == DOMAIN else level}
