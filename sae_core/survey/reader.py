"""A file or DataFrame in, a checked Survey out."""

import hashlib
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.errors import InputError
from sae_core.survey.examples import EXAMPLES, example_path
from sae_core.survey.periods import parse_period
from sae_core.survey.types import Predictor, Survey

_LABELS = ("industry", "period", "level", "domain", "region")


def read_survey(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    covariates: Sequence[str] | None = None,
    moe_level: float = 0.9,
    name: str | None = None,
) -> Survey:
    """Read a table in the input layout."""
    example = isinstance(source, str) and source in EXAMPLES
    if isinstance(source, pd.DataFrame):
        data, name = source.to_csv(index=False).encode(), name or "table"
    elif isinstance(source, bytes):
        data, name = source, name or "upload"
    else:
        name = name or Path(source).name
        data = (example_path(source) if example else Path(source)).read_bytes()
    packing = "gzip" if data[:2] == b"\x1f\x8b" else None
    given = pd.read_csv(io.BytesIO(data), dtype=str, keep_default_na=False, compression=packing)
    given = given.rename(columns={column: role for role, column in (columns or {}).items()})
    if lacking := [role for role in ("domain", "estimate", "offset") if role not in given]:
        raise InputError(f"{name} has no {lacking[0]} column.")

    def number(column: str) -> pd.Series:
        if column not in given:
            return pd.Series(np.nan, given.index)
        return given[column].replace("", "nan").astype(float)

    table = given.reindex(columns=_LABELS, fill_value="").astype("str")
    table["level"] = table["level"].replace("", "domain")
    table["region"] = table["region"].mask(table["level"] == "region", table["domain"])
    periods = {text: period for text in table["period"].unique() if (period := parse_period(text))}
    table.insert(2, "step", [periods[text].step if text else 0 for text in table["period"]])
    table["estimate"] = number("estimate").mask(number("n") == 0)
    se = number("se").fillna(number("moe") / ndtri(0.5 + moe_level / 2))
    table["variance"] = number("variance").fillna(se.fillna(number("cv") * table["estimate"]) ** 2)
    table = table.assign(n=number("n"), offset=number("offset"), controlled=False, row=table.index + 2)
    names = covariates if covariates is not None else [c for c in given if c == "synthetic_rate"]
    predictors = tuple(map(Predictor, names))
    for predictor in predictors:
        values = number(predictor.name)
        means = values.groupby([table["industry"], table["period"], table["region"]]).transform("mean")
        table[predictor.column] = values.fillna(means.where(table["level"] == "domain"))
    simulated = example or "simulated" in given
    if simulated and "truth" in given:
        table["truth"] = number("truth")
    return Survey(table, predictors, name, hashlib.sha256(data).hexdigest(), simulated)
