"""Has a new browser fetch its largest scripts while the server is still working out the page."""

import json
from pathlib import Path

import streamlit as st

_SCRIPTS = Path(st.__file__).parent / "static" / "static" / "js"


def fetch(element: str) -> None:
    """For an element of Streamlit's, such as PlotlyChart, whose script it would fetch only on first use."""
    addresses = [f"./static/js/{file.name}" for file in _SCRIPTS.glob(f"{element}.*.js")]
    link = 'Object.assign(document.createElement("link"), {rel: "modulepreload", href})'
    script = f"for (const href of {json.dumps(addresses)}) document.head.append({link})"
    st.html(f'<span class="script"></span><script>{script}</script>', unsafe_allow_javascript=True)
