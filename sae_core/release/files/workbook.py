"""The record of a review as a workbook. Text is written as text, and never as a formula or a link."""

import io
import math
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from sae_core.areas import DOMAIN, NATION, REGION, depth_of, holder_columns
from sae_core.errors import InputError, SaeError
from sae_core.estimates import CELL, periods_in
from sae_core.labels import capital, with_labels
from sae_core.models.registry import get_model
from sae_core.posterior.changes import spans
from sae_core.release.core import MASK, Release
from sae_core.release.files import method, tables
from sae_core.release.palette import ACCENT, GRID, MUTED
from sae_core.release.rounding import decimals_of
from sae_core.release.seasons import adjusted, patterns
from sae_core.review.decisions import ACTIONS
from sae_core.review.flags import KINDS
from sae_core.survey.edit import FIGURES

_MOST_ROWS = 1_048_576
_HEADER_ROW = 3
_GRADE_COLOURS = {"fail": "#F6CDC8", "warn": "#FCE8B2", "pass": "#DCEFDD"}
_LABELLED = {"domain": "area", "industry": "industry", "offset": "size"}
_FLAG_LABELS = {name: kind.label for name, kind in KINDS.items()}
_TEXT, _PROSE, _WHOLE, _RATE, _SHARE = "@", "prose", "#,##0", "0.000%", "0.0%"
_PUBLISHED, _UNROUNDED = "published", "unrounded"
"""These stand for each item's own formats. An unrounded figure shows one decimal more."""


class Column(NamedTuple):
    name: str
    heading: str
    form: str = _TEXT
    width: int = 13


_INDUSTRY, _PERIOD = Column("industry", "Industry", width=30), Column("period", "Period", width=10)
_ITEM, _CODE = Column("item", "Item", width=16), Column("code", "Code", width=10)
_AREA = [Column("level", "Level", width=9), Column("domain", "Area", width=24)]
_CELL = [_ITEM, _INDUSTRY, _PERIOD, *_AREA]


def workbook_bytes(*releases: Release) -> bytes:
    # A sheet's rows wait in temporary files, so that a large one needs little memory.
    with tempfile.TemporaryDirectory(prefix="sae-", ignore_cleanup_errors=True) as scratch:
        try:
            return _workbook(tables.titled(releases), scratch)
        except (FileCreateError, OSError) as error:
            cause = error.args[0] if isinstance(error, FileCreateError) else error
            if getattr(cause, "filename", None) and not str(cause.filename).startswith(scratch):
                raise
            raise SaeError(
                f"The workbook is put together in the temporary folder, {tempfile.gettempdir()}, which "
                f"cannot be written: {cause.strerror}. Make room there, or name another in TMPDIR."
            ) from None


def _workbook(releases: Sequence[Release], scratch: str) -> bytes:
    buffer, release = io.BytesIO(), releases[0]
    with xlsxwriter.Workbook(buffer, {"constant_memory": True, "tmpdir": scratch}) as book:
        book.set_properties({"title": release.words.title, "comments": " ".join(method.heading(release))})
        writer = _Writer(book, releases)
        _publication(writer, release)
        _figures(writer, release)
        seasons = _adjusted(writer, release)
        _review(writer)
        about = method.method(*releases) + seasons + method.record(release)
        about += [("Warning", warning) for one in releases for warning in one.warnings]
        columns = [Column("topic", "Topic", width=16), Column("text", "Description", _PROSE, 120)]
        table = pd.DataFrame(about, columns=["topic", "text"]).drop_duplicates()
        writer.table("Method", "Method and record", table, columns)
    return buffer.getvalue()


def _interval(form: str) -> list[Column]:
    headings = {"se": "Standard error", "lower": "Lower 90%", "upper": "Upper 90%"}
    return [Column(name, heading, form) for name, heading in headings.items()]


def _publication(writer: "_Writer", release: Release) -> None:
    """Areas down and periods across. A mark is part of the number's format, so that the number still adds."""
    cells = writer.stacked(lambda one: one.cells)
    periods = periods_in(cells)
    labels = [column for column in (_ITEM, _INDUSTRY) if (cells[column.name] != "").any()]
    labels.append(_AREA[1]._replace(width=_AREA[1].width + 8 * (len(holder_columns(cells)) - 1)))
    columns = [*labels, *(Column(period, period or "Estimate", _WHOLE) for period in periods)]
    sheet = writer.sheet(
        "Publication", "Rounded estimates", writer.legend, columns, len(cells) // len(periods)
    )
    sheet.freeze_panes(_HEADER_ROW + 1, len(labels))
    position = {period: number for number, period in enumerate(periods, len(labels))}
    areas = cells.groupby(["item", "industry", "level", "domain"], sort=False)
    for row, ((item, _, level, domain), own) in enumerate(areas, _HEADER_ROW + 1):
        bold, published = level != DOMAIN, writer.forms[item][_PUBLISHED]
        for number, label in enumerate(labels[:-1]):
            sheet.write_string(row, number, own[label.name].iloc[0], writer.format(_TEXT, bold=bold))
        look = writer.format(_TEXT, bold=bold, indent=depth_of(level, cells))
        sheet.write_string(row, len(labels) - 1, release.words.name(level, domain), look)
        for period, value, marks, hidden in own[["period", "published", "marks", "suppressed"]].itertuples(
            index=False
        ):
            padding = "".join(f"_{mark}" for mark in "iE"[: max(2 - len(marks), 0)])
            form = f'{published}" {marks}"{padding}'
            writer.value(sheet, row, position[period], value, writer.format(form, bold=bold), hidden)


def _figures(writer: "_Writer", release: Release) -> None:
    measure = release.measure
    holders = [
        Column(column, level[:1].upper() + level[1:], width=13 if column == REGION else 20)
        for level, column in holder_columns(release.cells).items()
    ]
    quality = [Column("cv", "CV", _SHARE, 9), Column("status", "Status"), Column("marks", "Marks", width=9)]
    columns = [
        *_CELL, *holders, Column("published", "Published", _PUBLISHED),
        Column("estimate", "Estimate", _UNROUNDED), *_interval(_UNROUNDED), *quality,
        Column("direct", "Direct", _UNROUNDED),
        Column("direct_se", "Direct standard error", _UNROUNDED), Column("n", "Respondents", _WHOLE, 15),
        Column("offset", "Offset", _WHOLE), _CODE,
    ]  # fmt: skip
    cells = writer.stacked(lambda one: tables.named(one, one.cells)).fillna({"status": "not fitted"})
    writer.table("Estimates", "Estimates", cells, columns, writer.legend)

    significant = Column("significant", "Significant at 90%", "General")
    whole = release.words.whole
    less = "Less the nation's" if whole == "the nation" else f"Less that of {whole}"
    rate, form = ("Rate", _RATE) if measure.adds_up else (measure.scale.label, _UNROUNDED)
    columns = [
        *_CELL, Column("estimate", rate, form), *_interval(form), quality[2],
        Column("direct", f"Direct {rate.lower()}", form), Column("difference", less, form),
        significant,
    ]  # fmt: skip
    if measure.adds_up:
        counts = [one for one in writer.releases if one.measure.adds_up]
        said = " ".join(text for topic, text in method.method(*counts) if topic == "Rates")
        writer.table("Rates", "Rates", tables.stacked(counts, lambda one: one.rates), columns, said)
    elif release.has_totals:
        name = "Against the nation" if whole == "the nation" else "Against the whole"
        writer.table(name, f"Against {whole}", writer.stacked(lambda one: one.rates), columns)

    columns = [
        *_CELL, Column("span", "Over the"), Column("base_period", "From", width=10),
        Column("difference", "Change", _UNROUNDED), *_interval(_UNROUNDED),
        Column("relative", "Per cent" if measure.adds_up else "Relative change", _SHARE), significant,
    ]  # fmt: skip
    changes, averages = writer.stacked(Release.changes), writer.stacked(Release.averages)
    note = method.change_note(release) if len(changes) else "No period has an earlier one to compare with."
    writer.table("Changes", "Changes", changes, columns, note)

    if len(averages):
        columns = [_ITEM, _INDUSTRY, Column("year", "Year"), *_AREA, Column("average", "Average", _UNROUNDED)]
        columns += _interval(_UNROUNDED)
        writer.table("Annual averages", "Annual averages", averages, columns, method.change_note(release))
    revisions = writer.stacked(lambda one: pd.DataFrame(one.revisions))
    if release.earlier and len(revisions):
        columns = [
            *_CELL, Column("earlier", "Earlier", _UNROUNDED), Column("estimate", "Now", _UNROUNDED),
            Column("revision", "Revision", _UNROUNDED),
            Column("standard_errors", "Earlier standard errors", "0.00"),
            Column("input_changed", "Direct estimate changed", "General"),
        ]  # fmt: skip
        writer.table("Revisions", f"Revisions since {release.earlier.name}", revisions, columns)
        if len(revisions := writer.stacked(lambda one: pd.DataFrame(tables.adjusted_revisions(one)))):
            writer.table("Adjusted revisions", "Revisions of seasonally adjusted figures", revisions, columns)


def _adjusted(writer: "_Writer", release: Release) -> list[tuple[str, str]]:
    """Writes the sheet, if there can be one, and returns what the Method sheet says of it."""
    smooth = [one.seasonally_adjusted for one in writer.releases if one.seasonally_adjusted]
    if not smooth:
        within_year = release.seasonal and len(spans(release.history["period"])) > 1
        reason = patterns.why_not(release.history.dropna(subset="status")["period"].unique())
        return [("Seasons", reason)] if within_year and reason else []
    keys = ["item", *CELL]
    moves = (
        tables.stacked(smooth, Release.changes)
        .query("span != 'year'")
        .rename(columns={"se": "difference_se"})
    )
    table = tables.stacked(smooth, lambda one: one.cells).dropna(subset="seasons")
    table = table.merge(moves[[*keys, "difference", "difference_se", "significant"]], on=keys, how="left")
    columns = [
        *_CELL, Column("published", "Published", _PUBLISHED), Column("estimate", "Adjusted", _UNROUNDED),
        *_interval(_UNROUNDED), Column("marks", "Marks", width=9),
        Column("unadjusted", "Not adjusted", _UNROUNDED),
        Column("difference", "Change on the period before", _UNROUNDED, 16),
        Column("difference_se", "Its standard error", _UNROUNDED),
        Column("significant", "Significant at 90%", "General"),
        Column("seasons", "Seasons"), Column("method", "Method"), Column("note", "Note", width=30),
    ]  # fmt: skip
    said = adjusted.account(table)
    writer.table("Seasonally adjusted", "Seasonally adjusted estimates", table, columns, said)
    return [("Seasons", f"Only the sheet of that name is seasonally adjusted. {said}")]


def _review(writer: "_Writer") -> None:
    flag = Column("flag", "Flag", width=18)
    made = [
        Column("note", "Note", _PROSE, 50),
        Column("reviewer", "Reviewer"),
        Column("time", "Time", width=26),
    ]
    columns = [
        Column("rank", "Rank", _WHOLE, 8), flag, Column("needs_look", "Needs a look", "General", 9), *_CELL,
        Column("direct", "Direct", _UNROUNDED), Column("estimate", "Estimate", _UNROUNDED),
        Column("detail", "Finding", _PROSE, 80), Column("decision", "Decision"), *made,
    ]  # fmt: skip
    flags = writer.stacked(lambda one: one.flags).replace({"flag": _FLAG_LABELS})
    writer.table("Flags", "Flags, worst first", flags, columns)

    columns = [
        _ITEM, _INDUSTRY, Column("check", "Check", width=24), Column("grade", "Grade", width=9),
        Column("figure", "Figure", "#,##0.000"), Column("finding", "Finding", _PROSE, 60),
        Column("threshold", "Threshold", _PROSE, 34), Column("advice", "If it warns or fails", _PROSE, 60),
    ]  # fmt: skip
    writer.table("Checks", "Checks", writer.stacked(lambda one: one.checks), columns)

    columns = [Column("action", "Decision"), *_CELL, flag, Column("model", "Model"), *made]
    decisions = writer.stacked(lambda one: one.decisions).replace({"action": ACTIONS, "flag": _FLAG_LABELS})
    note = (
        "The oldest come first. The latest decision on a flag or a cell is the one in force."
        if len(decisions)
        else "None has been recorded."
    )
    writer.table("Notes", "Reviewers' decisions", decisions, columns, note)

    if len(edits := writer.stacked(lambda one: one.edits)):
        figures = [
            Column(prefix + name, f"{heading.capitalize()} {when}", _WHOLE if name == "n" else _UNROUNDED, 14)
            for name, heading in FIGURES.items()
            for prefix, when in (("original_", "before"), ("", "as fitted"))
        ]
        columns = [
            *_CELL,
            Column("outcome", "Edit", width=15),
            *made,
            *figures,
            Column("summary", "In words", _PROSE, 70),
        ]
        writer.table("Edits", "Edits to the input", edits, columns, method.EDITS)


class _Writer:
    """Sheets in one style. Rows must be written from the top down, since each goes to disk as it is done."""

    def __init__(self, book: xlsxwriter.Workbook, releases: Sequence[Release]) -> None:
        self._book, self.releases, self._release = book, releases, releases[0]
        self.stacked = partial(tables.stacked, releases)
        self.legend = max(map(method.legend, releases), key=len)
        self.forms = {
            one.item: {
                name: f"{_WHOLE}.{'0' * (decimals_of(one.unit) + more)}".rstrip(".")
                for more, name in enumerate((_PUBLISHED, _UNROUNDED))
            }
            for one in releases
        }
        # Programs read these headings, so a guess does not change them.
        given = with_labels(self._release.run.settings.labels, self._release.labels)
        self._headings = {column: capital(given[key]) for column, key in _LABELLED.items() if key in given}
        self._formats: dict[tuple[Any, ...], Any] = {}

    def format(self, form: str = _TEXT, **look: Any) -> Any:
        key = (form, *look.items())
        if key not in self._formats:
            shape: Mapping[str, Any] = (
                {"text_wrap": True, "num_format": _TEXT} if form == _PROSE else {"num_format": form}
            )
            self._formats[key] = self._book.add_format({"valign": "top", **shape, **look})
        return self._formats[key]

    def sheet(self, name: str, title: str, note: str, columns: Sequence[Column], rows: int) -> Any:
        if rows + _HEADER_ROW + 1 > _MOST_ROWS:
            raise InputError(
                f"The {name} sheet needs {rows:,} rows, too many for Excel. Report fewer periods."
            )
        release = self._release
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.repeat_rows(_HEADER_ROW)
        if len(columns) <= 20:
            sheet.fit_to_pages(1, 0)
        heading = f"{release.words.title}. {title}: {release.run.name}, {get_model(release.model).label}"
        sheet.write_string(0, 0, heading, self.format(bold=True, font_size=14))
        notes = [*method.heading(release), method.about(release), method.units(release), note]
        sheet.write_string(1, 0, " ".join(filter(None, notes)), self.format(font_color=MUTED))
        sheet.set_row(_HEADER_ROW, 32)
        for number, column in enumerate(columns):
            sheet.set_column(number, number, column.width)
            side = "left" if column.form in (_TEXT, _PROSE, "General") else "right"
            look = self.format(_PROSE, bold=True, font_color="white", bg_color=ACCENT, align=side)
            sheet.write_string(_HEADER_ROW, number, self._headings.get(column.name, column.heading), look)
        return sheet

    def table(
        self, name: str, title: str, table: pd.DataFrame, columns: Sequence[Column], note: str = ""
    ) -> None:
        """A column that the input does not have, such as the industry where there is one, is left out."""
        optional = ("item", "industry", "period", "region", "code")
        if "domain" in table:
            table = table.assign(
                domain=table["domain"].mask(table["level"] == NATION, self._release.words.top)
            )
        columns = [c for c in columns if c.name not in optional or (table[c.name] != "").any()]
        lacking = ["cv", "relative"] if self._release.measure.may_be_negative else []
        lacking += [] if self._release.has_totals else ["offset"]
        columns = [column for column in columns if column.name not in lacking]
        sheet = self.sheet(name, title, note, columns, len(table))
        sheet.freeze_panes(_HEADER_ROW + 1, 0)
        sheet.autofilter(_HEADER_ROW, 0, _HEADER_ROW + len(table), len(columns) - 1)
        formats = {
            item: [self.format(own.get(column.form, column.form)) for column in columns]
            for item, own in {"": dict[str, str](), **self.forms}.items()
        }
        items = table["item"].tolist() if "item" in table else [""] * len(table)
        hidden = table["suppressed"].tolist() if "suppressed" in table else [False] * len(table)
        rows = zip(*(table[column.name].tolist() for column in columns), strict=True)
        for row, (values, masked, item) in enumerate(zip(rows, hidden, items, strict=True), _HEADER_ROW + 1):
            for number, value in enumerate(values):
                look = formats[item][number]
                if columns[number].name == "grade":
                    look = self.format(bg_color=_GRADE_COLOURS.get(value, GRID))
                self.value(sheet, row, number, value, look, masked)

    def value(self, sheet: Any, row: int, column: int, value: Any, look: Any, suppressed: bool) -> None:
        if isinstance(value, bool):
            value = "yes" if value else "no"
        if isinstance(value, str):
            if value:
                sheet.write_string(row, column, value, look)
        elif math.isfinite(value):
            sheet.write_number(row, column, value, look)
        elif math.isinf(value):
            sheet.write_string(row, column, "∞" if value > 0 else "−∞", self.format(align="right"))
        elif suppressed:
            sheet.write_string(row, column, MASK, self.format(align="right", font_color=MUTED))
