"""Users' names as plain text."""

import re

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Streamlit finds links, emoji, icons and arrows after it has undone the backslashes.
_STILL_READ = re.compile(
    r"(?<=[:@])(?=\w)|(?<=www)(?=\.)|(?<=[-<>~])(?=[-=>])|(?<=:)(?=[/+-])", re.IGNORECASE
)
_WORD_JOINER = "\u2060"


def escape(text: object) -> str:
    """Text for anything that Streamlit reads as Markdown: labels, captions, messages and radio options.

    The options of a selectbox or multiselect, and the cells of a dataframe, need no escaping.
    """
    lines = (_STILL_READ.sub(_WORD_JOINER, line.strip()) for line in str(text).splitlines())
    return "  \n".join(_PUNCTUATION.sub(r"\\\g<0>", line) for line in lines)
