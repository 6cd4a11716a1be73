"""The nine census divisions, as a level of the example run between its states and its regions.

They have no direct estimates, so they change no fit, and can be summed from the draws afterwards.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, REGION, AreaTree, level_column, with_totals
from sae_core.measures import INTERVAL_QUANTILES
from sae_core.sampling import convergence
from sae_core.survey import Survey
from sae_core.survey.notation.geography import STATES

DIVISION = "division"
_MEMBERS = {
    "New England": "CT ME MA NH RI VT",
    "Middle Atlantic": "NJ NY PA",
    "East North Central": "IL IN MI OH WI",
    "West North Central": "IA KS MN MO NE ND SD",
    "South Atlantic": "DE DC FL GA MD NC SC VA WV",
    "East South Central": "AL KY MS TN",
    "West South Central": "AR LA OK TX",
    "Mountain": "AZ CO ID MT NV NM UT WY",
    "Pacific": "AK CA HI OR WA",
}
_NAMES = dict(zip(STATES["postal"], STATES["name"], strict=True))
DIVISION_OF_STATE = {_NAMES[code]: name for name, codes in _MEMBERS.items() for code in codes.split()}


def survey_in_divisions(survey: Survey) -> Survey:
    return replace(survey, table=_placed(survey.table))


def fit_in_divisions(cells: pd.DataFrame, theta: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """A fit of counts as it would have been with divisions: its cells, and θ as (chain, draw, cell)."""
    if (cells["level"] == DIVISION).any():
        return cells, theta
    # Months sort as text.
    table = with_totals(_placed(cells).assign(position=np.arange(len(cells))))
    position, tree = table.pop("position"), AreaTree.of(table)
    added = position.isna().to_numpy()
    theta = tree.sums(theta[..., position.fillna(0).to_numpy(int)])
    own = theta[..., added]
    lower, upper = np.quantile(own, INTERVAL_QUANTILES, axis=(0, 1))
    figures = {
        **{name: tree.sums(table[name])[added] for name in ("offset", "estimate", "regression")},
        "n": tree.sums(table["n"].fillna(0))[added],
        "se": own.std(axis=(0, 1), ddof=1),
        "lower": lower,
        "upper": upper,
        **convergence.mixing(own).join(convergence.precision(own)).to_dict("list"),
        "status": "total",
        **{name: cells[name].iloc[0] for name in ("converged", "fit")},
    }
    for name, values in figures.items():
        table.loc[added, name] = values
    return table.astype({"converged": bool}), theta


def _placed(table: pd.DataFrame) -> pd.DataFrame:
    if level_column(DIVISION) in table:
        return table
    division = table["domain"].map(DIVISION_OF_STATE).where(table["level"] == DOMAIN, "").astype("str")
    table, after = table.copy(), list(table.columns).index(REGION) + 1
    table.insert(after, level_column(DIVISION), division)
    table.insert(after + 1, level_column(REGION), table[REGION])
    return table
