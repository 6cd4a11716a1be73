"""What a table says, in plain sentences. Only a significant change is called a rise or a fall."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.estimates import where
from sae_core.release.files import tables
from sae_core.release.files.tables import ABOVE, BELOW, SIGNIFICANT, Table
from sae_core.survey.wording import counted, listed


def of_the_whole(table: Table) -> Iterator[str]:
    """`table` has one industry."""
    words = table.release.words
    for row in where(table.rows, level=NATION).to_dict("records"):
        if not _is_number(row["level now"]):
            yield f"The estimate for {words.whole} is not published."
            return
        when = f" in {tables.period_name(table.period)}" if table.period else ""
        marks = row["level now marks"]
        noun = "forecast" if "f" in marks else "preliminary estimate" if "p" in marks else "estimate"
        said = f"The {noun} for {words.whole}{when} is {_text(table, row, 'level now')}"
        if row["level lower"] < row["level upper"]:
            ends = (table.columns[name].text(row[name]) for name in ("level lower", "level upper"))
            said += f" (90% interval {' to '.join(ends)})"
        if _is_number(row.get("rate now")):
            said += f", a rate of {_text(table, row, 'rate now')}"
        yield f"{said}{', and is unreliable' if 'F' in marks else ''}."
        spans = [span for span in table.spans if _is_number(row[f"level over {span}"])]
        still = [span for span in spans if SIGNIFICANT not in row[f"level over {span} marks"]]
        for span in (span for span in spans if span not in still):
            name = f"level over {span}"
            size = f" by {_text(table, row, name)}" if row[name] else ""
            yield f"It {'rose' if row[f'{name} rising'] else 'fell'}{size} over the {span}."
        if still:
            yield f"It shows no significant change over the {' or the '.join(still)}."


def of_the_areas(table: Table) -> Iterator[str]:
    words, areas = table.release.words, where(table.rows, level=DOMAIN)

    def some(rows: pd.DataFrame) -> str:
        return f"{counted(len(rows), words.area, words.areas)} ({listed(rows['name'], 4)})"

    for span in table.spans:
        name = f"level over {span}"
        moved = areas[areas[f"{name} marks"] == SIGNIFICANT].sort_values(name, key=abs, ascending=False)
        ways = {"rose": moved[moved[f"{name} rising"]], "fell": moved[~moved[f"{name} rising"]]}
        if len(moved):
            said = " and ".join(f"{verb} in {some(rows)}" for verb, rows in ways.items() if len(rows))
            yield f"Over the {span}, the estimate {said}."
        elif areas[name].map(_is_number).any():
            yield f"No {words.area} shows a significant change over the {span}."
    name = "rate now" if "rate now" in table.columns else "level now"
    noun = "rate" if name == "rate now" else "figure"
    sound = areas[areas[name].map(_is_number) & ~areas["level now marks"].str.contains("F|!")]
    if sound[name].nunique() > 1:
        lowest, *_, highest = sound.sort_values(name).to_dict("records")
        scope = (
            "Leaving out unreliable and unpublished figures, estimated"
            if len(sound) < len(areas)
            else "Estimated"
        )
        yield (
            f"{scope} {noun}s run from {_text(table, lowest, name)} in "
            f"{lowest['name']} to {_text(table, highest, name)} in {highest['name']}."
        )
    above, below = (int(areas[f"{name} marks"].str.contains(side).sum()) for side in (ABOVE, BELOW))
    if above or below:
        yield (
            f"Of {counted(len(areas), words.area, words.areas)}, {f'{above:,}' if above else 'none'} "
            f"{'are' if above > 1 else 'is'} significantly above the {noun} "
            f"for {words.whole}, and {f'{below:,}' if below else 'none'} below."
        )


def _text(table: Table, row: dict[Any, Any], name: str) -> str:
    """A figure with its unit. A change is given without its sign."""
    column, release = table.columns[name], table.release
    scale = release.rate_scale if name.startswith("rate") else release.measure.scale
    unit = scale.change_unit.replace("points", "percentage points") if column.signed else scale.unit
    if not unit and release.words.unit:
        unit = f" {release.words.unit}"
    return column._replace(signed=False).text(abs(row[name]) if column.signed else row[name]) + unit


def _is_number(value: object) -> bool:
    return isinstance(value, float) and not pd.isna(value)
