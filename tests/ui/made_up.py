"""Run folders with made-up estimates, so that pages and charts can be tested without a sampler."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from sae_core.areas import AreaTree, with_totals
from sae_core.jobs import atomic
from sae_core.measures import Measure
from sae_core.models.results import ESTIMATE_COLUMNS, FitResult
from sae_core.runs import RunSettings, folder, open_run
from sae_core.runs.draws import draws_bytes
from sae_core.sampling.convergence import Diagnostics
from sae_core.survey import read_survey, save_survey
from sae_core.survey.notation.geography import STATES

CHAINS, DRAWS = 2, 30
STATE_REGIONS = dict(zip(STATES["name"], STATES["region"], strict=True))


def made_up_survey(
    regions=STATE_REGIONS, periods=("",), industries=("",), *, respondents=True, measure=None, offsets=True
):
    """`regions` maps each domain to its region, or to "". Every seventh cell is unsampled."""
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([industries, periods, regions], names=["industry", "period", "domain"])
    table = cells.to_frame(index=False)
    n = rng.integers(2, 150, len(table)) * (np.arange(len(table)) % 7 != 3)
    offset = rng.integers(5_000, 900_000, len(table))
    estimate = np.where(n > 0, (offset * rng.uniform(0.02, 0.06, len(table))).round(), np.nan)
    table = table.assign(
        region=table["domain"].map(regions), estimate=estimate, se=estimate / np.sqrt(n + 1), n=n,
        offset=offset, synthetic_rate=rng.uniform(0.03, 0.05, len(table)),
    )  # fmt: skip
    unused = [name for name in ("industry", "period", "region") if (table[name] == "").all()]
    survey = read_survey(table.drop(columns=unused + ["n"] * (not respondents)))
    return survey if measure is None else _measuring(survey, measure, offsets)


def _measuring(survey, measure, offsets):
    """Shares run from exactly none to exactly all, and means lie on both sides of zero."""
    table = survey.table
    place = ((table["estimate"] / table["offset"] - 0.023) / 0.034).clip(0, 1)
    unit = table["offset"] if measure.adds_up else measure.per or 1.0
    unit = unit * (0.01 if measure.kind == "count" else 1)
    table = table.assign(
        estimate=(place - 0.6 * measure.may_be_negative) * unit,
        variance=table["variance"] / table["estimate"] ** 2 * unit**2 * place * (1 - place),
        offset=table["offset"] if offsets else np.nan,
    )
    return replace(survey, table=table, measure=measure)


def made_up_run(path, survey, models=("cs",), *, name="made up", converged=True, failing=()):
    """`failing` lists the periods whose fits fail. A model whose name starts with mv spans all periods."""
    (path / folder.INPUT).mkdir(parents=True)
    save_survey(survey, path / folder.INPUT)
    rng = np.random.default_rng(1)
    entries = []
    for model in models:
        for _, rows in survey.table.groupby(
            ["industry"] if model.startswith("mv") else ["industry", "period"]
        ):
            period = ":".join(dict.fromkeys([rows["period"].min(), rows["period"].max()]))
            entry = {"model": model, "industry": rows["industry"].iloc[0], "period": period}
            entry |= {"key": f"fit-{len(entries)}", "state": "done", "error": "", "warnings": []}
            if period in failing:
                entries.append(entry | {"state": "failed", "error": "too few sampled domains."})
            else:
                entries.append(
                    entry | _store(path, entry["key"], _result(rows, survey, model, converged, rng))
                )
    folder.write_tables(path, *(folder.gather(path, entries, name) for name in folder.TABLES[1:]), survey)
    record = {
        "format": 1, "id": path.name, "name": name, "state": "partial" if failing else "done",
        "created": folder.timestamp(), "input": {"name": survey.name, "simulated": survey.simulated},
        "warnings": list(survey.warnings), "fits": entries, **RunSettings(tuple(models)).to_record(),
    }  # fmt: skip
    atomic.write_json(path / "run.json", record)
    return open_run(path)


def _store(path, key, result):
    cells = result.estimates.assign(converged=result.diagnostics.converged, fit=key).join(result.cells)
    summary = {"seconds": result.seconds, **asdict(result.diagnostics)}
    files = {
        folder.CELLS: folder.parquet_bytes(cells),
        folder.PARAMETERS: folder.parquet_bytes(result.parameters.assign(fit=key)),
        folder.DRAWS: draws_bytes(result, {}),
    }
    folder.store_fit(path, key, summary, files)
    return summary


def _result(rows, survey, model, converged, rng):
    measure = survey.measure
    table = rows.sort_values(["step", "level", "domain"]).reset_index(drop=True)
    table = with_totals(table) if survey.has_offsets else table
    tree = AreaTree.of(table)
    is_domain, sampled = table["level"] == "domain", table["estimate"].notna()
    offset = tree.sums(table["offset"])
    size = offset if measure.adds_up else np.ones(len(table))
    weight = (8 / (8 + table["n"].fillna(20))).where(sampled, 1.0)
    regression = size * table["estimate"][is_domain].sum() / size[is_domain & sampled].sum()
    mean = weight * regression + (1 - weight) * table["estimate"].fillna(0)
    noise = rng.normal(size=(CHAINS * DRAWS, len(table))) * 0.3 * np.sqrt(weight.to_numpy())
    spread = mean
    if measure == Measure():
        theta = mean.to_numpy() * np.exp(noise)
    else:
        spread = size * (table["estimate"] / size).std()
        theta = np.clip(mean.to_numpy() + spread * noise, *measure.bounds(offset))
        theta[:, table["estimate"] == 0] = 0
    theta = tree.add_up(theta, measure, offset)
    estimates = table.assign(
        model=model, offset=offset, direct=table["estimate"], direct_se=np.sqrt(table["variance"]),
        estimate=theta.mean(axis=0), se=theta.std(axis=0, ddof=1),
        lower=np.quantile(theta, 0.05, axis=0), upper=np.quantile(theta, 0.95, axis=0),
        sampling_variance=(spread**2 * weight / 7).where(is_domain), regression=regression,
        shrinkage=weight.where(is_domain),
        status=np.select([sampled, is_domain], ["sampled", "imputed"], "total"),
    )[list(ESTIMATE_COLUMNS)]  # fmt: skip
    cells = pd.DataFrame(
        {"rhat": 1.0, "ess_bulk": rng.uniform(500, 900, len(table)), "ess_tail": 700.0, "mcse": 1.0}
    ).assign(pit_direct=0.5, pit_cv2=0.5)
    periods = list(table["period"].unique()) if model.startswith("mv") else []
    names = [("tau", "", ""), *(("beta", "intercept", period) for period in periods)]
    parameters = pd.DataFrame(names, columns=["parameter", "label", "period"]).assign(
        mean=0.5, sd=0.1, lower=0.3, upper=0.7, rhat=1.0, ess_bulk=800.0
    )
    draws = {"theta": theta.reshape(CHAINS, DRAWS, -1), "tau": rng.uniform(size=(CHAINS, DRAWS))}
    diagnostics = Diagnostics(
        converged, 1, CHAINS, 10, DRAWS, 1.0 if converged else 1.2, 0, 500, 700, 0.04, 0, 0.8
    )
    return FitResult(estimates, cells, parameters, draws, {"theta": ("cell",)}, {}, {}, diagnostics, (), 1.0)
