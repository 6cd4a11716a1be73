"""How the sample was drawn, as its columns tell: strata, clusters and fractions, or replicate weights.

The design is read from every record. One that is left out of the estimates still shows that its cluster
was sampled, and a variance that forgot those clusters would be wrong.
"""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from sae_core.survey.records.choices import Estimator
from sae_core.survey.records.linearisation import Stage, Stages, pairs
from sae_core.survey.records.replicates import Replicates, matching_columns, refusal_of_pattern, replicates_of
from sae_core.survey.values.fields import Fields
from sae_core.survey.wording import counted, figure, listed, quoted

_LONE_CLUSTERS = {
    "adjust": "Each was centred on the mean of all clusters, which tends to overstate the variance",
    "average": "Each was given the average variance of the other strata",
    "certainty": "They add nothing to the variances",
}


def read_stages(fields: Fields, samples: pd.DataFrame, used: np.ndarray, estimator: Estimator) -> Stages:
    """`samples` has a code for each record's period and industry, or −1 where no estimate is made for it."""
    findings = fields.findings
    clusters, sizes = fields.columns.get("cluster", ()), fields.columns.get("fpc", ())
    if len(sizes) > len(clusters) + 1:
        raise findings.error(f"there is an fpc for {len(sizes)} stages, but not a cluster column for each.")
    if len(clusters) > (depth := max(1, len(sizes))):
        findings.note(
            f"Without an fpc for each stage, {listed(map(quoted, clusters[depth:]))} adds nothing to the "
            "variances: the variation between the clusters of the stage before already includes it."
        )
    layers = [_codes(fields, "cluster", (name,), used) for name in clusters[:depth]]
    layers += [np.arange(len(used))] * (depth - len(layers))
    stratum = _codes(fields, "stratum", fields.columns.get("stratum", ()), used)
    findings.stop_if_refused()

    period, industry = (samples[name].to_numpy() for name in ("period", "industry"))
    known = (period >= 0) & (stratum >= 0) & np.all([layer >= 0 for layer in layers], axis=0)
    group = pairs(period * known, stratum * known)[0]
    if not (clusters and _share_clusters(group[known], layers[0][known], industry[known])):
        known &= industry >= 0
        group = pairs(group, industry * known)[0]
    rows, group = np.flatnonzero(known), pd.factorize(group[known])[0]

    stages, earlier = [], np.ones(group.max() + 1)
    populations = _fpc(fields)
    for number, layer in enumerate(layers):
        cluster, of_cluster, _ = pairs(group, layer[rows])
        fraction = np.zeros(len(earlier))
        if sizes:
            column = populations[number].iloc[rows]
            fraction = _fractions(column, group, np.bincount(of_cluster), sizes[number], fields)
        stages.append(Stage(cluster[used[rows]], of_cluster, earlier * (1 - fraction)))
        _report_lone(stages[-1], fields, rows, group, used[rows], estimator, later=number > 0)
        group, earlier = cluster, (earlier * fraction)[of_cluster]

    first = stages[0]
    findings.note(
        "Variances come from Taylor linearisation, with "
        f"{counted(len(first.factor), 'stratum', 'strata') if 'stratum' in fields else 'no strata'}, "
        f"{counted(len(first.stratum), 'cluster') if clusters else 'no clusters'} and "
        f"{'a' if sizes else 'no'} finite population correction."
    )
    return Stages(stages, estimator.lone_clusters or "adjust")


def _codes(fields: Fields, role: str, names: tuple[str, ...], used: np.ndarray) -> np.ndarray:
    """Each record's stratum or cluster as a number; −1 where it has none."""
    codes, blank = np.zeros(len(used), np.int64), np.zeros(len(used), bool)
    for name in names:
        own, distinct = pd.factorize(fields.table.cells[name].str.strip())
        absent = distinct.isin(["", ".", "NA"])
        # Among names, NA may be North America.
        if not distinct[~absent].str.fullmatch("[0-9.]+").all():
            absent = distinct.isin(["", "."])
        same = pd.factorize(distinct.str.casefold())[0][own] if role == "stratum" else own
        codes, blank = pairs(codes, same)[0], absent[own]
    # One of several columns may be blank, as a district is in a stratum that covers its province.
    if len(names) > 1:
        blank = (fields.text(role) == "").to_numpy()
    fields.require(role, pd.Series(blank & used, fields.table.cells.index), "given")
    return np.where(blank, -1, codes)


def _share_clusters(stratum: np.ndarray, cluster: np.ndarray, industry: np.ndarray) -> bool:
    """Industries that share clusters are parts of one sample. Otherwise each is a sample of its own."""
    code, distinct, _ = pairs(stratum, cluster)
    return len(pairs(code, industry + 1)[1]) > len(distinct)


def _fpc(fields: Fields) -> list[pd.Series]:
    names = {f"fpc {stage + 1}": name for stage, name in enumerate(fields.columns.get("fpc", ()))}
    names = {"fpc": names["fpc 1"]} if len(names) == 1 else names
    for field, name in names.items():
        fields.add(field, name)
    if names:
        fields.expect_numbers(["weight", *names])
    columns = [fields.numbers(field, percent=True) for field in names]
    for field, values in zip(names, columns, strict=True):
        fields.require(field, values < 0, "a population's size or a sampling fraction")
    fields.findings.stop_if_refused()
    return columns


def _fractions(
    fpc: pd.Series, stratum: np.ndarray, sampled: np.ndarray, name: str, fields: Fields
) -> np.ndarray:
    """Each stratum's sampling fraction. As in R and Stata, an fpc above 1 is the size of the population."""
    findings, title = fields.findings, f"fpc (column {quoted(name)})"
    by_stratum = fpc.groupby(stratum)
    least, most = by_stratum.min().to_numpy(), by_stratum.max().to_numpy()

    def first_row(strata: np.ndarray) -> tuple[int, int]:
        return int(one := strata.argmax()), int(fpc.index[(stratum == one).argmax()])

    if (varies := most > least * (1 + 1e-9)).any():
        one, row = first_row(varies)
        raise findings.error(
            f"{title} must be the same throughout a stratum, but runs from {figure(least[one])} to "
            f"{figure(most[one])} in this row's. If the strata lie within areas or another column, name both "
            "(--column stratum=NAME, twice).",
            row,
        )
    if (unknown := np.isnan(most)).any():
        findings.warn(f"{title} is blank in {counted(unknown.sum(), 'stratum', 'strata')}, left uncorrected.")
    if not (most > 1).any():
        return np.nan_to_num(most)
    if (too_few := most < sampled).any():
        one, row = first_row(too_few)
        raise findings.error(
            f"{title} is {figure(most[one])}, but {sampled[one]:,} were sampled in this row's stratum. It "
            "must be the number of clusters in the stratum's population (of units, if there are none), "
            "or in every row the fraction sampled. Check the clusters too (--column cluster=NAME).",
            row,
        )
    return np.nan_to_num(sampled / most)


def _report_lone(
    stage: Stage,
    fields: Fields,
    rows: np.ndarray,
    stratum: np.ndarray,
    used: np.ndarray,
    estimator: Estimator,
    *,
    later: bool,
) -> None:
    affected = np.flatnonzero(stage.lone[stratum] & used)
    if not len(affected):
        return
    firsts = rows[affected[np.unique(stratum[affected], return_index=True)[1]]]
    role = "cluster" if later else "stratum"
    names = [name for name in fields.text(role).iloc[firsts].unique() if name]
    chosen = estimator.lone_clusters
    treatment = "certainty" if later else chosen or "adjust"
    text = (
        f"{counted(len(firsts), role, 'clusters' if later else 'strata')} with a single "
        f"{'cluster' if 'cluster' in fields and not later else 'unit'}"
        f"{f': {listed(map(quoted, names))}' if names else ''}. {_LONE_CLUSTERS[treatment]}"
    )
    if chosen or later:
        fields.findings.note(f"{text}.")
    else:
        fields.findings.warn(f"{text}. If they were sure to be sampled, say so (--lone-clusters certainty).")


def replicate_columns(fields: Fields, pattern: str) -> list[str]:
    columns, cells = list(fields.table.cells), fields.table.cells
    weight = fields.columns.get("weight", ())
    found = [name for name in matching_columns(pattern, columns) if name in fields.unused]
    # The CPS numbers its full weight 0.
    if found and re.search(r"\D0+$", found[0]) and weight and cells[found[0]].equals(cells[weight[0]]):
        found = found[1:]
    if len(found) < 2:
        raise fields.findings.error(refusal_of_pattern(pattern, found, columns))
    return found


def read_replicates(fields: Fields, records: pd.DataFrame, periods: int, estimator: Estimator) -> Replicates:
    """`fields` and `records` hold the records that are used, and no others."""
    findings, names = fields.findings, replicate_columns(fields, str(estimator.replicate_weights))
    findings.note(f"The replicate weights are {quoted(names[0])} to {quoted(names[-1])}.")
    if "cluster" in fields:
        findings.note(f"The replicates take the place of {fields.title('cluster')}.")
    if "stratum" in fields:
        records["stratum"] = pd.factorize(fields.text("stratum"))[0]
    if "fpc" in fields and estimator.replicate_method == "jackknife" and not estimator.replicate_scale:
        records["fpc"] = _fpc(fields)[0]
    elif "fpc" in fields:
        findings.note(f"{fields.title('fpc')} is not used: replicates carry their own correction, if any.")

    weights = np.empty((len(names), len(records)))
    plain = fields.options.decimal != "comma" and fields.table.delimiter != ";"
    for position, name in enumerate(names):
        values = _plain_numbers(fields.table.cells[name]) if plain else None
        weights[position] = _written_numbers(fields, name) if values is None else values
    return replicates_of(weights, records, periods, estimator, findings)


def _plain_numbers(cells: pd.Series) -> np.ndarray | None:
    """Many times quicker than the reader of numbers as people write them, and there may be 1,000 columns."""
    try:
        values = pa.array(cells).cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return values if np.isfinite(values).all() else None


def _written_numbers(fields: Fields, name: str) -> np.ndarray:
    fields.add("replicate weight", name)
    fields.expect_numbers(["weight", "replicate weight"])
    values = fields.numbers("replicate weight")
    fields.require("replicate weight", values.isna(), "a number wherever the weight is above zero")
    fields.findings.stop_if_refused()
    return values.to_numpy()
