"""What a user would do without these models. Each takes one month's rows and gives their estimates."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.errors import FitError
from sae_core.study.sampling import SYNTHETIC

VERSION = "1"
"""Stored results are keyed by it, as a model's are by its fingerprint: raise it when a baseline changes."""
Z = float(ndtri(0.95))
DIRECT = "direct"
LABELS = {DIRECT: "Direct", "synthetic": "Synthetic", "fay-herriot": "Fay-Herriot"}


def direct(month: pd.DataFrame) -> pd.DataFrame:
    """The direct estimate, with the normal interval that its reported variance gives."""
    estimate, se = month["estimate"], np.sqrt(month["variance"])
    interval = {"lower": estimate - Z * se, "upper": estimate + Z * se}
    return pd.DataFrame({"estimate": estimate, "se": se, **interval, "sampling_variance": month["variance"]})


def synthetic(month: pd.DataFrame) -> pd.DataFrame:
    """Offset times predictor, scaled to the nation's direct estimate. It has no interval."""
    share = (month["offset"] * month.get(SYNTHETIC.column, 1.0)).where(month["level"] == "domain")
    nation = month.loc[month["level"] == "nation", "estimate"].item()
    return _with_totals(month, nation * share / share.sum()).to_frame("estimate")


def fay_herriot(month: pd.DataFrame) -> pd.DataFrame:
    """The EBLUP of the log rate, by REML in `samplics`, with smoothed variances. Totals have no interval.

    The variance of log y is log(1 + c / n), with c the mean of n · cv² where that is above zero, and half of
    it is added to log y, whose mean is that much too low. A domain with y = 0 or none takes the regression.
    """
    domains = month[month["level"] == "domain"]
    seen = (domains["estimate"] > 0).to_numpy()
    sample = domains[seen]
    scaled_cv2 = sample["n"] * sample["variance"] / sample["estimate"] ** 2
    if (scaled_cv2 > 1e-10).sum() < 3:
        raise FitError("fewer than three domains have a usable variance.")
    noise = np.log1p(scaled_cv2[scaled_cv2 > 1e-10].mean() / sample["n"].to_numpy())
    log_rate = np.log(sample["estimate"] / sample["offset"]).to_numpy() + noise / 2
    x = np.column_stack([np.ones(len(domains)), np.log(domains.filter(like=SYNTHETIC.column))])

    with warnings.catch_warnings(
        action="ignore"
    ):  # it warns on import, and of a log likelihood we do not use
        from samplics import EblupAreaModel

        model, areas = EblupAreaModel(), np.arange(len(sample))
        model.fit(log_rate, x[seen], areas, np.sqrt(noise), re_std_start=0.3, intercept=False)
        model.predict(x[seen], areas, intercept=False)
    covariance = np.linalg.inv((x[seen].T / (model.re_std**2 + noise)) @ x[seen])
    mean, mse = x @ model.fixed_effects, model.re_std**2 + np.sum(x @ covariance * x, axis=1)
    mean[seen], mse[seen] = list(model.area_est.values()), list(model.area_mse.values())

    median = domains["offset"] * np.exp(mean)
    estimate = _with_totals(month, (median * np.exp(mse / 2)).reindex(month.index))
    reach = np.exp(Z * np.sqrt(mse))
    return pd.DataFrame({"estimate": estimate, "lower": median / reach, "upper": median * reach})


BASELINES: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    DIRECT: direct,
    "synthetic": synthetic,
    "fay-herriot": fay_herriot,
}


def available() -> list[str]:
    return [name for name in BASELINES if name != "fay-herriot" or find_spec("samplics")]


def _with_totals(month: pd.DataFrame, of_domains: pd.Series) -> pd.Series:
    by_region = of_domains.groupby(month["region"]).transform("sum")
    return of_domains.mask(month["level"] == "region", by_region).mask(
        month["level"] == "nation", of_domains.sum()
    )
