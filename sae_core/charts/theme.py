"""The colours, type and layout that every chart shares."""

import html
import zlib

import plotly.graph_objects as go

from sae_core.release import palette

INK, MUTED, GRID, ACCENT, DIRECT = palette.INK, palette.MUTED, palette.GRID, palette.ACCENT, palette.DIRECT
FAINT = "#B4BEC8"
TRUTH = "#000000"
SYNTHETIC = "#8C6D31"
FONT = '"Source Sans", "Source Sans Pro", "Segoe UI", Helvetica, Arial, sans-serif'

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
CATEGORIES = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
_MODEL_COLOURS = {
    "cs": "#E69F00",
    "cs-fv": "#CC79A7",
    "mv": "#009E73",
    "cs-plus": "#D55E00",
    "mv-plus": "#0072B2",
    "fay-herriot": "#882255",
}
_SPARE_COLOURS = ("#56B4E9", "#332288", "#999933")

# ColorBrewer's Blues and PuOr, by Cynthia Brewer.
SEQUENTIAL = ("#EFF3FF", "#C6DBEF", "#9ECAE1", "#6BAED6", "#3182BD", "#08519C")
DIVERGING = ("#B35806", "#F1A340", "#FEE0B6", "#F7F7F7", "#D8DAEB", "#998EC3", "#542788")

_AXIS = {
    "automargin": True,
    "gridcolor": GRID,
    "linecolor": FAINT,
    "zeroline": False,
    "separatethousands": True,
    "exponentformat": "none",
    "tickfont": {"color": MUTED},
    "title": {"font": {"size": 13, "color": MUTED}, "standoff": 8},
}
TEMPLATE = {
    "layout": {
        "font": {"family": FONT, "size": 13, "color": INK},
        "colorway": CATEGORIES,
        "hoverlabel": {"bgcolor": "white", "bordercolor": FAINT, "font": {"color": INK}, "align": "left"},
        "xaxis": _AXIS | {"showgrid": False, "showline": True, "ticks": "outside", "tickcolor": FAINT},
        "yaxis": _AXIS | {"ticks": "", "ticklabelstandoff": 4},
    }
}


def model_colour(model: str) -> str:
    """A model's colour, the same on every page and in every run."""
    return _MODEL_COLOURS.get(model) or _SPARE_COLOURS[zlib.crc32(model.encode()) % len(_SPARE_COLOURS)]


def model_label(model: str) -> str:
    """How a model's name is printed: cs-plus is CS+."""
    return escape(model).upper().replace("-PLUS", "+").replace("FAY-HERRIOT", "Fay-Herriot")


def translucent(colour: str, opacity: float) -> str:
    """A #RRGGBB colour with an opacity."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def escape(text: object) -> str:
    """A user's text as Plotly must get it to print it, since Plotly reads tags and %{fields}."""
    return html.escape(str(text), quote=False).replace("%{", "&#37;{")


def style(
    figure: go.Figure, title: str, subtitle: str = "", *, height: int = 440, headroom: int = 0
) -> go.Figure:
    """Give a figure the house look, with its legend under the title. The titles are escaped here.

    `headroom` is the pixels to leave under the legend, for the headings of panels.
    """
    legend = figure.layout.showlegend is not False
    top = 56 + 28 * legend + headroom
    legend_y = 1.01 + headroom / (height - top - 40)
    figure.update_layout(
        template=TEMPLATE,
        height=height,
        paper_bgcolor="white",
        plot_bgcolor="white",
        margin={"l": 8, "r": 12, "b": 8, "t": top},
        title={
            "text": escape(title),
            "subtitle": {"text": escape(subtitle), "font": {"size": 13, "color": MUTED}},
            "font": {"size": 17, "weight": 600},
            "x": 0,
            "xref": "container",
            "xanchor": "left",
            "y": 1 - 19 / height,
            "yref": "container",
            "yanchor": "bottom",
            "pad": {"l": 1},
        },
        legend={"orientation": "h", "x": 0, "xanchor": "left", "y": legend_y, "yanchor": "bottom"},
    )
    return figure
