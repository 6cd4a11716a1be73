"""tables.xlsx, data.csv and datapackage.json: the release's figures for spreadsheets and programs.

The workbook follows the UK Government Analysis Function's guidance on releasing statistics in spreadsheets.
"""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import pandas as pd
import xlsxwriter

from sae_core.areas import area_columns
from sae_core.estimates import CELL, periods_in, where
from sae_core.labels import capital
from sae_core.release.core import MASK, Release
from sae_core.release.files import method, tables
from sae_core.release.files.tables import ABOVE, BELOW, LIMITS, SIGNIFICANT, Table
from sae_core.survey.files.writing import csv_bytes

MOST_ROWS = 100_000
"""In the workbook's time series. The data file has every cell."""
_SHORTHAND = "Shorthand: [x] not available, [suppressed] withheld. A blank in a column of marks means none."
_DESCRIBED = "These are model-based estimates, which methods.html describes."
_FIELDS = {
    "model": "The model that made the estimate",
    "item": "The data item",
    "industry": "The {industry}, if there are several",
    "period": "The period, if there are several",
    "level": "The kind of area: domain for one {area}, nation for {whole}, or a level between",
    "domain": "The name of the area",
    "code": "The area's code",
    "adjusted": "Whether the figures are seasonally adjusted: yes or no",
    "estimate": "The rounded estimate. It is blank if it is suppressed or was not made",
    "lower": "The lower limit of its 90% interval",
    "upper": "The upper limit of its 90% interval",
    "rate": "{rate}",
    "mark": "Any of these: {legend}",
    "simulated": "The data are simulated, and are not estimates for any real place",
    "notice": "What a reader must know of the whole file",
}


class Sheet(NamedTuple):
    title: str
    lines: list[str]
    table: pd.DataFrame
    decimals: dict[str, int]
    """Of the columns that hold figures."""


def data_files(releases: Sequence[Release]) -> dict[str, bytes]:
    first, words = releases[0], releases[0].words
    table = tables.stacked(
        tables.both_ways(releases),
        lambda one: tables.published(one).assign(adjusted="yes" if one.method else "no"),
    )
    rate = table["rate_estimate"].map("{:.6g}".format).astype(float)
    table = table.assign(rate=rate.mask(table["rate_estimate"] == table["estimate"], table["estimate"]))
    table = table.assign(simulated="yes" if first.run.simulated else "", notice=" ".join(first.notices))
    keys = ["item", *CELL, *area_columns(table), "code", "adjusted"]
    names = ["model", *keys, *LIMITS, "rate", "mark", "simulated", "notice"]
    table = table[
        [name for name in names if name not in ("item", "code", "simulated", "notice") or table[name].any()]
    ]
    if all(one.unit % 1 == 0 for one in releases):
        table = table.astype(dict.fromkeys(LIMITS, "Int64"))
    content = csv_bytes(table)
    rates = " ".join(text for topic, text in method.method(*releases) if topic == "Rates")
    marks = {mark: text for one in tables.both_ways(releases) for mark, text in method.marks(one).items()}
    terms = vars(words) | {"whole": words.whole, "legend": "; ".join(map(" ".join, marks.items()))}
    terms["rate"] = f"A count's is a fraction; anything else is its own rate. {rates}".strip()
    fields = [
        {
            "name": name,
            "type": "number" if name in (*LIMITS, "rate") else "string",
            "description": _FIELDS.get(name, "The larger area that holds this one").format(**terms),
        }
        for name in table
    ]
    key = [name for name in ("item", *CELL, "adjusted") if name in table and table[name].all()]
    about = [*method.heading(first), method.about(first), method.units(first), _DESCRIBED]
    package = {
        "profile": "tabular-data-package",
        "name": re.sub(r"[^a-z0-9]+", "-", words.title.lower()).strip("-") or "estimates",
        "title": words.title,
        "description": " ".join(filter(None, about)),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "sources": [{"title": words.source}] if words.source else [],
        "resources": [
            {
                "profile": "tabular-data-resource", "name": "data", "path": "data.csv", "format": "csv",
                "mediatype": "text/csv", "encoding": "utf-8" if content.isascii() else "utf-8-sig",
                "bytes": len(content), "hash": f"sha256:{hashlib.sha256(content).hexdigest()}",
                "schema": {"fields": fields, "primaryKey": key},
            }
        ],
    }  # fmt: skip
    return {"data.csv": content, "datapackage.json": json.dumps(package, indent=2).encode()}


def tables_bytes(releases: Sequence[Release], latest: Sequence[Table], coverage: str) -> bytes:
    first, every = releases[0], tables.both_ways(releases)
    found = [*map(_latest_sheet, latest), *_series_sheets(every)]
    figures = {f"Table {number}": sheet for number, sheet in enumerate(found, 1)}
    topics = [*method.method(*tables.leading(releases)), ("Intervals", coverage)]
    notes = pd.DataFrame([topic for topic in topics if topic[1]], columns=["Topic", "Note"])
    listed = {"Notes": Sheet("Notes", [], notes, {}), **figures}
    contents = pd.DataFrame({"Sheet": list(listed), "Title": [one.title for one in listed.values()]})
    cover = [
        first.words.title,
        *method.heading(first),
        method.about(first),
        _DESCRIBED,
        "Contents lists the tables. Each sheet has one table, and data.csv has every figure.",
        f"Published on {datetime.now(UTC):%d %B %Y}.",
    ]
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": first.words.title})
        book.formats[0].set_font_name("Arial")
        _write(book, "Cover", list(filter(None, cover)))
        for name, sheet in {"Contents": Sheet("Contents", [], contents, {}), **listed}.items():
            title = f"{name}: {sheet.title}" if name in figures else name
            _write(
                book, name, [title, *method.heading(first), "This sheet has one table.", *sheet.lines], sheet
            )
    return buffer.getvalue()


def _latest_sheet(table: Table) -> Sheet:
    columns, decimals = _keys(table.release, table.rows), {}
    for name, column in table.columns.items():
        heading = f"{column.group}: {column.heading}"
        columns[heading], decimals[heading] = table.rows[name], column.decimals
        if table.rows[f"{name} marks"].any():
            columns[f"Marks of {heading}"] = _in_words(table.release, table.rows[f"{name} marks"])
    return _sheet(table.release, tables.period_name(table.period), [], columns, decimals)


def _series_sheets(releases: Sequence[Release]) -> Iterator[Sheet]:
    room = MOST_ROWS / sum(len(release.cells) for release in releases)
    for release in releases:
        periods = periods_in(release.cells)
        kept = periods[-max(int(room * len(periods)), 1) :]
        if len(kept) < 2:
            continue
        cells = where(tables.published(release), period=kept)
        columns, decimals = {"Period": cells["period"], **_keys(release, cells)}, {}
        for scale, (group, digits) in tables.scales(release).items():
            for name, heading in zip(LIMITS, ("Estimate", "90% from", "90% to"), strict=True):
                values = (100 * cells[f"rate_{name}"] if scale == "rate" else cells[name]).round(digits)
                columns[f"{group}: {heading}"] = values.astype(object).mask(cells["suppressed"], MASK)
                decimals[f"{group}: {heading}"] = digits
        columns["Marks"] = _in_words(release, cells["marks"].mask(cells["suppressed"], ""))
        when = " to ".join(map(tables.period_name, (kept[0], kept[-1])))
        left = ["Earlier periods are in data.csv."] if kept != periods else []
        yield _sheet(release, when, left, columns, decimals)


def _sheet(release: Release, when: str, lines: list[str], columns: dict, decimals: dict[str, int]) -> Sheet:
    title = [release.words.title, release.item, when, tables.seasons(release)]
    lines = [method.about(release), method.rates(release) or method.units(release), _SHORTHAND, *lines]
    return Sheet(", ".join(filter(None, title)), list(filter(None, lines)), pd.DataFrame(columns), decimals)


def _keys(release: Release, rows: pd.DataFrame) -> dict[str, pd.Series]:
    words = release.words
    keys = {
        capital(words.industry): rows["industry"],
        "Area code": rows["code"],
        "Area name": rows["name"],
        "Kind of area": rows["level"].map(words.level),
    }
    return {heading: texts.replace("", "[x]") for heading, texts in keys.items() if texts.any()}


def _in_words(release: Release, marks: pd.Series) -> pd.Series:
    whole = release.words.whole
    meanings = method.marks(release) | {SIGNIFICANT: "significant at 90%"}
    meanings |= {ABOVE: f"significantly above {whole}", BELOW: f"significantly below {whole}"}
    return marks.map({text: "; ".join(meanings[mark] for mark in text) for text in marks.unique()})


def _write(book: xlsxwriter.Workbook, name: str, lines: list[str], content: Sheet | None = None) -> None:
    """Text is written as text, so that none can become a formula or a link."""

    def look(**more: object) -> object:
        return book.add_format({"font_name": "Arial", "font_size": 12, "valign": "top", **more})

    sheet = book.add_worksheet(name)
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    for row, line in enumerate(lines):
        sheet.write_string(row, 0, line, look(bold=True, font_size=16) if row == 0 else look())
    if content is None:
        return
    table, top, headers = content.table, len(lines), []
    for place, heading in enumerate(table):
        decimals, values = content.decimals.get(heading), table[heading].tolist()
        side = "left" if decimals is None else "right"
        style = look(text_wrap=not content.decimals)
        if decimals is not None:
            style = look(align=side, num_format=f"#,##0.{'0' * decimals}".rstrip("."))
        sheet.set_column(
            place, place, min(max(14, *map(len, set(values))) * 1.2, 110) if decimals is None else 16
        )
        headers.append(
            {"header": heading, "header_format": look(bold=True, text_wrap=True, align=side, bottom=1)}
        )
        for row, value in enumerate(values, top + 1):
            if name == "Contents" and place == 0:
                sheet.write_url(row, 0, f"internal:'{value}'!A1", look(underline=1, font_color="blue"), value)
            elif isinstance(value, str) or pd.isna(value):
                text = "[suppressed]" if value == MASK else value if isinstance(value, str) else "[x]"
                if text:
                    sheet.write_string(row, place, text, style)
            else:
                sheet.write_number(row, place, value, style)
    options = {"name": name.replace(" ", "_"), "columns": headers, "autofilter": False, "style": None}
    sheet.add_table(top, 0, top + len(table), len(headers) - 1, options)
    sheet.repeat_rows(top)
