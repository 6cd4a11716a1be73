"""Respondent records and any frame, as users have them, turned into an input table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.measures import COUNT, MEAN, Measure
from sae_core.survey.files.raw import RawTable, find_column, findings_on
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.findings import Findings, TableError
from sae_core.survey.options import ReadOptions
from sae_core.survey.records.choices import Choices
from sae_core.survey.records.design import read_replicates, read_stages
from sae_core.survey.records.frame import read_frame, spelt_as
from sae_core.survey.records.items import each_item, on_shared_offsets
from sae_core.survey.records.linearisation import Stages
from sae_core.survey.records.ratio import RatioEstimator
from sae_core.survey.records.replicates import Replicates, likely_pattern
from sae_core.survey.records.respondents import (
    codes_of,
    frame_from_weights,
    place_in_frame,
    read_units,
    regions_of_domains,
)
from sae_core.survey.records.roles import MEANINGS, UNIT_ROLES, other_weights, overlooked_design, record_roles
from sae_core.survey.records.table import SERIES, Figures, list_domains, paper_figures, positions, tabulate
from sae_core.survey.reshaping.keys import rows_kept
from sae_core.survey.roles.assigning import Roles, report_roles
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import key
from sae_core.survey.wording import counted, figure, flag, listed, quoted

_ANOTHER_SCALE = 2.0
"""Weights whose sum misses the frame's by this factor do not stand for the frame's population."""
_UNEQUAL_WEIGHTS = 1.1
"""Kish's design effect within strata, above which the paper's formula is noticeably off."""
_MOST_AREAS = 0.8

ColumnChoices = Mapping[str, str | Sequence[str] | None]


@dataclass(frozen=True, eq=False)
class DirectTable:
    table: pd.DataFrame
    """In the input layout, with rows for domains, regions and the nation."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    records: int
    """How many respondents the estimates rest on."""


def direct(
    units: Source,
    frame: Source | None = None,
    *,
    columns: ColumnChoices | None = None,
    frame_columns: ColumnChoices | None = None,
    measure: str | None = None,
    per: float | None = None,
    where: str | Sequence[str] | None = None,
    yes: object = None,
    missing: object = None,
    variance: str | None = None,
    lone_clusters: str | None = None,
    replicate_weights: str | Sequence[str] | None = None,
    replicate_method: str | None = None,
    replicate_scale: float | Sequence[float] | None = None,
    replicate_centre: str | None = None,
    fay: float | None = None,
    sheet: str | None = None,
    frame_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    mapping: str | PathLike[str] | None = None,
    items: str | Sequence[str] | None = None,
) -> DirectTable:
    """Compute direct estimates and their design-based variances from respondent records.

    Parameters
    ----------
    units : path, DataFrame, bytes or open file
        A row for each respondent.
    frame : path, DataFrame, bytes or open file, optional
        A row for each area, whether or not it was sampled, with its offset and any predictors.
    columns : dict, optional
        The column for each role: ``domain``, ``outcome`` (or ``count``), ``weight``, ``size``, ``stratum``,
        ``cluster``, ``fpc``, ``region``, ``period`` and ``industry``. None leaves a role unused. Other roles
        are recognised by their column names.
    frame_columns : dict, optional
        The same for the frame, which also has the roles ``offset`` and ``units``.
    measure : {"count", "share", "mean"}, optional
        What to estimate. The default is a count.
    per : float, optional
        The base of a rate, such as 100 for a percentage.
    where : str or list of str, optional
        Conditions such as ``"sex=2"`` that choose a subpopulation. The other records stay in the design.
    yes, missing : value or list of values, optional
        The values or labels of the outcome that mean yes, and those that mean no answer.
    variance : {"taylor", "paper"}, optional
        Taylor linearisation or the paper's formula. The default is the paper's formula if the frame counts
        the units and the design has no clusters or ``fpc``.
    lone_clusters : {"adjust", "average", "certainty"}, optional
        How to treat a stratum with a single cluster. The default is ``"adjust"``.
    replicate_weights : str or list of str, optional
        The columns of replicate weights, as a list, stem, range, wildcard or regular expression.
    replicate_method : {"jackknife", "brr", "fay", "sdr", "bootstrap"}, optional
        How the replicate weights were made.
    replicate_scale : float or list of float, optional
        The multiplier of the squared deviations, or one for each replicate.
    replicate_centre : {"mean", "estimate"}, optional
        Whether deviations are taken from the mean of the replicates or from the full-sample estimate.
    fay : float, optional
        Fay's coefficient. By default it is inferred from the weights.
    sheet, frame_sheet, encoding, decimal, date_order : str, optional
        As in `read_survey`.
    mapping : path, optional
        A file of these options, saved from the dashboard. The other arguments override it.
    items : str or list of str, optional
        Only these data items. Each of several outcomes is one, or each value of the role ``item``.

    Returns
    -------
    DirectTable
        Its ``table`` is ready for `read_survey`. Its ``notes`` say how the records were read, its
        ``warnings`` say which were left out, and ``records`` is the number used.

    Raises
    ------
    InputError
        If the records, the frame or an option cannot be used.

    Examples
    --------
    >>> import pandas as pd
    >>> people = pd.DataFrame({
    ...     "domain": ["A", "A", "A", "B", "B", "B"],
    ...     "poor": [1, 0, 0, 1, 1, 0],
    ...     "weight": [100, 150, 250, 200, 200, 100],
    ... })
    >>> result = sae.direct(people, columns={"outcome": "poor"}, measure="share", per=100)
    >>> result.table[["domain", "estimate", "variance", "n"]]
       domain  estimate  variance  n
    0       A      20.0     470.4  3
    1       B      80.0     460.8  3
    2  Nation      50.0     555.0  6
    """
    saved = Choices() if mapping is None else Choices.load(mapping)
    written = {"encoding": encoding, "decimal": decimal, "date_order": date_order}
    choices = Choices(
        saved.units.overridden(
            columns=columns, measure=measure, per=per, where=where, sheet=sheet, **written
        ),
        saved.frame.overridden(columns=frame_columns, sheet=frame_sheet, **written),
        saved.estimator.overridden(
            yes=yes, missing=missing, variance=variance, lone_clusters=lone_clusters,
            replicate_weights=replicate_weights, replicate_method=replicate_method,
            replicate_scale=replicate_scale, replicate_centre=replicate_centre, fay=fay,
        ),
    )  # fmt: skip
    choices.estimator.check()
    respondents = _loaded(units, choices.units, "respondents")
    return read_records(
        respondents, None if frame is None else _loaded(frame, choices.frame, "frame"), choices, items
    )


def _loaded(source: Source, options: ReadOptions, name: str) -> RawTable:
    return load_table(source, options, name if isinstance(source, pd.DataFrame) else None)


def read_records(
    units: RawTable, frame: RawTable | None, choices: Choices, items: str | Sequence[str] | None = None
) -> DirectTable:
    """Direct estimates from tables that are already loaded."""
    choices.estimator.check()
    found = [findings_on(table) for table in (units, frame) if table is not None]
    tables, records = {}, 0
    try:
        for item, own_units, own_frame, own_choices in each_item(units, frame, choices, items, found[0]):
            tables[item], used = _Reading(own_units, own_frame, own_choices, found).table()
            records = max(records, used)
    except TableError as error:
        problems = [problem for findings in found for problem in findings.error().problems]
        raise TableError(list(dict.fromkeys([*problems, *error.problems]))) from None
    table = (
        tables[""] if "" in tables else on_shared_offsets(tables, choices.units.declared_measure, found[0])
    )
    notes = [f"{findings.source}: {note}" for findings in found for note in findings.notes]
    warnings = dict.fromkeys(warning for findings in found for warning in findings.warnings)
    return DirectTable(table, tuple(notes), tuple(warnings), records)


class _Reading:
    """One pass from the two tables to the estimates. Problems in both files are reported together."""

    def __init__(
        self, units: RawTable, frame: RawTable | None, choices: Choices, found: list[Findings]
    ) -> None:
        options, self.estimator, self.findings = choices.units, choices.estimator, found[0]
        self.measure = options.declared_measure
        self.roles, frame_roles = record_roles(units, frame, options, choices.frame.columns)
        self.everyone = Fields(units, self.roles, options, self.findings)
        self._report_roles(units, frame, frame_roles, found)

        self.fields = self.everyone.narrowed(rows_kept(units, options.where, self.findings))
        self.frame: pd.DataFrame | None = None
        self.strata: pd.DataFrame | None = None
        if frame is not None:
            find = frame_roles.columns.get("region") != () and "region" not in self.fields
            frame_fields = Fields(frame, frame_roles, options, found[1])
            self.frame, self.strata = read_frame(frame_fields, find_missing_regions=find)
        self.units = read_units(self.fields, self.measure, self.estimator)
        if self.frame is not None:
            self.units = place_in_frame(self.fields, self.units, self.frame)
        for findings in found:
            findings.stop_if_refused()

    def _report_roles(
        self, units: RawTable, frame: RawTable | None, frame_roles: Roles, found: list[Findings]
    ) -> None:
        unweighted = self.roles.columns.get("weight") == ()
        if unweighted:
            self.findings.note("There is no weight, so all records count equally.")
        needed = ["domain"] if unweighted else ["domain", "weight"]
        needed += ["outcome"] if self.roles.lacking(["count"]) else []
        report_roles(units, self.roles, needed, self.findings, meanings=MEANINGS)
        if "weight" not in self.everyone.options.columns and (others := other_weights(units, self.roles)):
            self.findings.warn(
                f"column {quoted(self.roles.columns['weight'][0])} was taken for the sampling weight, and "
                f"not {listed(map(quoted, others), last='or')}. Name the right one (--column weight=NAME)."
            )
        if "size" not in self.roles.columns and self.measure.kind != MEAN:
            for name in (name for name in self.everyone.unused if key(name) in UNIT_ROLES["size"].split()):
                self.findings.warn(
                    f"column {quoted(name)} has {units.glimpse(name)}, which look like answers, so it was "
                    f"not taken for each record's size. If it is, say so ({flag('column', f'size={name}')})."
                )
        if frame is not None:
            wanted = ("domain", "offset") if self.measure.needs_offset else ("domain",)
            report_roles(frame, frame_roles, wanted, found[1], "frame_columns")
        for role in SERIES:
            if frame_roles.columns.get(role) and not self.roles.columns.get(role):
                self.findings.refuse(
                    f"no column was found for {role}, which the frame has (--column {role}=NAME)."
                )
        for findings in found:
            findings.stop_if_refused()

    def table(self) -> tuple[pd.DataFrame, int]:
        series = [name for name in SERIES if name in self.units]
        frame = (
            frame_from_weights(self.fields, self.units, self.measure) if self.frame is None else self.frame
        )
        if self.frame is None or "region" in self.fields:
            regions = regions_of_domains(self.fields, self.units)
            frame = frame.assign(region=frame["domain"].map(regions).astype("str").fillna(""))
        domains = list_domains(frame, self.units, series)
        position = positions(self.units, domains, [*series, "domain"])
        self.units = self.units.assign(position=position, used=self.units["used"] & (position >= 0))
        used = self.units[self.units["used"]]
        if used.empty:
            raise self.findings.error("no respondent has a size above zero.")
        self._report_sizes(used, domains)

        if self._by_the_paper():
            table = tabulate(domains, series, self._paper(used, domains, series))
        else:
            table = self._by_design(used, domains, series)
        self._report_zero_variances(table)
        return self._labelled(table, has_offsets=domains["offset"].notna().all()), len(used)

    def _by_the_paper(self) -> bool:
        fields, chosen = self.fields, self.estimator.variance
        if not self.estimator.replicate_weights:
            for warning in overlooked_design(fields.table, self.roles):
                self.findings.warn(warning)
            if stem := likely_pattern(fields.unused):
                self.findings.warn(
                    f"the columns {quoted(stem)} and a number look like replicate weights, but are unused. "
                    f"To use them, say so (--replicate-weights {stem} --replicate-method METHOD)."
                )
        design = [role for role in ("cluster", "fpc") if role in fields]
        has_offsets = self.frame is not None and self.frame["offset"].notna().all()
        if chosen == "paper":
            if not has_offsets:
                raise self.findings.error("the paper's formula needs a frame with offsets (--frame FILE).")
            if design:
                self.findings.warn(f"the paper's formula does not use {listed(map(fields.title, design))}.")
            return True
        if self.strata is None:
            return False
        if chosen or design or self.estimator.replicate_weights or not has_offsets:
            self.findings.note(
                "The frame's counts of units are not used: only the paper's formula needs them."
            )
            return False
        return True

    def _paper(self, used: pd.DataFrame, domains: pd.DataFrame, series: list[str]) -> Figures:
        fields, findings, strata = self.fields, self.findings, self.strata
        stratum = fields.labels("stratum")[used.index]
        if "stratum" in fields:
            fields.require("stratum", stratum == "", "given")
            findings.stop_if_refused()
        else:
            findings.warn("no column was found for stratum, so the sample is taken to have only one.")
        if strata is not None:
            stratum = spelt_as(stratum, strata["stratum"], codes_of(fields, "stratum"))
            if unknown := sorted(set(stratum.unique()) - set(strata["stratum"].unique())):
                findings.warn(
                    f"the frame does not count the units of stratum {listed(map(quoted, unknown))}, "
                    "so the sum of the weights stands in."
                )
        findings.note("Variances come from the paper's formula, for units drawn one by one within strata.")
        used = used.assign(stratum=stratum)
        if not 1 / _ANOTHER_SCALE < (coverage := _coverage(used, domains)) < _ANOTHER_SCALE and coverage > 0:
            findings.note(f"The weights were multiplied by {figure(1 / coverage)}, to add up to the frame.")
            used["weight"] /= coverage
        usual = used.groupby(["position", "stratum"])["weight"].transform("mean")
        if ((used["weight"] / usual) ** 2).mean() > _UNEQUAL_WEIGHTS:
            findings.warn(
                "weights differ within strata, but the paper's formula takes them to be equal. "
                "Linearisation allows for them (--variance taylor)."
            )
        of_amounts = paper_figures(used, domains, strata, series)

        def figures(area_of_domain: np.ndarray, offset: np.ndarray) -> dict[str, np.ndarray]:
            return _scaled(of_amounts(area_of_domain, offset), self.measure.value(1.0, offset))

        return figures

    def _by_design(self, used: pd.DataFrame, domains: pd.DataFrame, series: list[str]) -> pd.DataFrame:
        period = pd.factorize(domains["period"])[0] if "period" in domains else np.zeros(len(domains), int)
        design: Stages | Replicates
        if self.estimator.replicate_weights:
            fields = self.fields.narrowed(self.units["used"])
            records = used[["weight"]].assign(period=period[used["position"]])
            design = read_replicates(fields, records, period.max() + 1, self.estimator)
        else:
            in_use = self.units["used"].reindex(self.everyone.table.cells.index, fill_value=False)
            design = read_stages(self.everyone, self._samples(), in_use.to_numpy(), self.estimator)
            self._report_shared_clusters(used)
        totals = self.frame is None and self.measure == Measure(COUNT)
        if totals:
            self.findings.note(
                "Each estimate is a weighted sum, whose error includes that of the area's size. A frame "
                "(--frame) or a rate (--per) leaves that part out."
            )
        ratio = RatioEstimator(used, period, design, totals)

        def figures(area_of_domain: np.ndarray, offset: np.ndarray) -> dict[str, np.ndarray]:
            scale = offset if self.measure.adds_up and not totals else self.measure.per or 1.0
            return _scaled(ratio.figures(area_of_domain, len(offset)), scale)

        table = tabulate(domains, series, figures)
        if ratio.short_of_replicates:
            self.findings.warn(
                f"in {counted(ratio.short_of_replicates, 'area')}, some replicates hold no respondent. Those "
                "replicates were left out there, so the variances are rough and probably too small."
            )
        return table

    def _samples(self) -> pd.DataFrame:
        """Every record's period and industry as codes. Those outside `where` are matched by their text."""
        samples = pd.DataFrame(0, self.everyone.table.cells.index, list(SERIES))
        for role in (role for role in SERIES if role in self.units):
            written = pd.Series(pd.factorize(self.everyone.text(role))[0], samples.index)
            meaning = np.full(written.max() + 1, -1)
            meaning[written[self.units.index]] = pd.factorize(self.units[role])[0]
            samples[role] = meaning[written]
        return samples

    def _report_shared_clusters(self, used: pd.DataFrame) -> None:
        """Real clusters are small places. Ones that span most areas are numbers that start again in each."""
        if "cluster" not in self.fields or "stratum" in self.fields:
            return
        areas = used["domain"].nunique()
        spanned = used["domain"].groupby(self.fields.table.cells[self.fields.columns["cluster"][0]]).nunique()
        if areas > 2 and spanned.median() > _MOST_AREAS * areas:
            self.findings.warn(
                "the same clusters appear in nearly every area. If they are numbered anew in each area or "
                "stratum, name that column as the stratum (--column stratum=NAME)."
            )

    def _report_sizes(self, used: pd.DataFrame, domains: pd.DataFrame) -> None:
        if self.fields.options.where and self.frame is not None and self.measure.adds_up:
            self.findings.note("The frame's offsets are taken to be the sizes of the subpopulation kept.")
        yes_or_no = used["count"].isin([0, 1]).all()
        if "size" in self.fields:
            if self.measure.kind == MEAN and (used["size"] != 1).any():
                self.findings.note(f"The mean is per unit of {self.fields.title('size')}, not per record.")
            return
        if self.measure.kind == MEAN:
            return
        self.findings.note("There is no size column, so each record has size 1, as a person has.")
        if yes_or_no and self.measure.kind == COUNT:
            self.findings.note(
                "The outcome is yes or no, which the models treat best as a share (--measure)."
            )
        if not yes_or_no and self.frame is not None and _coverage(used, domains) < 1 / _ANOTHER_SCALE:
            self.findings.warn(
                "the weights add up to far less than the frame's offsets. If those count something other "
                "than these records, such as their employees, name each record's size (--column size=NAME)."
            )

    def _report_zero_variances(self, table: pd.DataFrame) -> None:
        if len(flat := table["domain"][(table["level"] == DOMAIN) & (table["variance"] == 0)]):
            self.findings.note(
                f"The variance is zero in {counted(len(flat), 'cell')}, where all respondents are alike "
                f"or lie in one cluster: {listed(map(quoted, flat.unique()), 5)}. "
                "The models take it as unknown."
            )

    def _labelled(self, table: pd.DataFrame, *, has_offsets: bool) -> pd.DataFrame:
        """The table says what it measures and whether it is simulated, so that no reader need be told."""
        cells = self.fields.table.cells
        if "simulated" in table:
            table["simulated"] = table["simulated"].ffill()
        elif column := find_column("simulated", self.fields.table):
            table["simulated"] = cells[column].max()
        table["measure"] = self.measure.kind
        if self.measure.per:
            table["per"] = self.measure.per
        return table if has_offsets else table.drop(columns="offset")


def _coverage(used: pd.DataFrame, domains: pd.DataFrame) -> float:
    """The size that the weights add up to, as a share of the frame's for the sampled domains."""
    return (used["weight"] @ used["size"]) / domains["offset"].to_numpy()[used["position"].unique()].sum()


def _scaled(figures: dict[str, np.ndarray], scale: np.ndarray | float) -> dict[str, np.ndarray]:
    return figures | {"estimate": figures["estimate"] * scale, "variance": figures["variance"] * scale**2}
