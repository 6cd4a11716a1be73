"""Names and codes, as text. Spellings that differ only in case, spacing or a full stop are one name."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from sae_core.survey.csv_out import unguard
from sae_core.survey.findings import Findings
from sae_core.survey.wording import listed, quoted

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_EXCEL_TEXT = re.compile(r'="(\d+)"')  # how exports keep Excel from dropping leading zeros


def tidy(label: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", label)).split())
    return code[1] if (code := _EXCEL_TEXT.fullmatch(text)) else text


def loosely(label: str) -> str:
    """What two spellings of one tidy name have in common."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".") or label


def unify(cells: pd.Series, what: str, findings: Findings) -> pd.Series:
    """Each name in its commonest spelling, with a warning where it has several."""
    codes, distinct = pd.factorize(cells)
    written = [unicodedata.normalize("NFC", label) for label in distinct]
    names = [tidy(label) for label in unguard(pd.Series(distinct, dtype="str"))]
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    spellings = defaultdict(list)
    for code, name in enumerate(names):
        spellings[loosely(name)].append(code)

    said = {}
    for name, group in spellings.items():
        if name and len(group) > 1:
            # Between equally common spellings, "Ohio" is a better name than "ohio".
            group.sort(key=lambda code: (-counts[code], names[code].islower()))
            if len({written[code] for code in group}) > 1:
                said[cells.index[first[group[1]]]] = group
            for code in group:
                names[code] = names[group[0]]
    findings.warn_rows(
        pd.Series(True, sorted(said)),
        lambda row: (
            f"{listed(quoted(written[code]) for code in said[row])} were read as one {what}, "
            f"{quoted(names[said[row][0]])}."
        ),
    )
    return pd.Series(pd.array(names, dtype="str").take(codes), cells.index)
