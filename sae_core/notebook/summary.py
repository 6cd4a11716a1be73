"""A fitted model on one screen."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import pandas as pd

from sae_core.estimates import where
from sae_core.models.registry import get_model
from sae_core.release import answers
from sae_core.release.core import Names, Release
from sae_core.release.files import annex, method
from sae_core.review.grading import GRADES
from sae_core.runs.run import Run
from sae_core.survey.summary import describe, facts_html
from sae_core.survey.wording import counted

_KEYS = ["item", "industry"]
_FIGURES = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `Run.summary` returns. It prints as text, and shows as tables in a notebook."""

    title: str
    facts: dict[str, str]
    coefficients: pd.DataFrame
    parameters: pd.DataFrame
    checks: pd.DataFrame

    @classmethod
    def of(
        cls, run: Run, model: str | None, industries: Names, periods: str | None, items: Names
    ) -> "Summary":
        releases = answers.releases(run, model, industries, periods, items=items)
        first = releases[0].require_estimates()
        chosen, read = get_model(first.model), describe(run.survey)
        fits = where(run.fits, model=first.model)
        facts = {
            "Note": " ".join(method.heading(first)),
            "Model": f"{chosen.label}. {chosen.summary}",
            "Input": f"{run.survey.name}: {read['Cells']}",
            **{name: read[name] for name in ("Measure", "Predictors")},
            "Fits": f"{fits['converged'].sum():,} of {len(fits):,} converged",
            "Review": counted(sum(one.tally[0] for one in releases), "flag is open", "flags are open"),
            **{f"Gain, {one.item}" if one.item else "Gain": one.gain for one in releases},
        }
        table = answers.stacked(releases, _parameters)
        is_coefficient = table["parameter"] == "beta"
        keys = [key for key in (*_KEYS, "period") if key in table and (table[key] != "").any()]
        coefficients = table.loc[is_coefficient, [*keys, "label", *_FIGURES, "link", "unit", "meaning"]]
        return cls(
            f"{first.words.title if len(releases) == 1 else run.labels.title} ({run.name})",
            {name: text for name, text in facts.items() if text},
            coefficients.rename(columns={"label": "term"}).reset_index(drop=True),
            table.loc[~is_coefficient, [*keys, "parameter", "label", *_FIGURES, "meaning"]].reset_index(
                drop=True
            ),
            answers.stacked(releases, lambda release: release.checks),
        )

    @property
    def _sections(self) -> dict[str, pd.DataFrame]:
        grades = self.checks["grade"].value_counts()
        tally = ", ".join(f"{grades[grade]} {grade}" for grade in GRADES if grade in grades)
        doubtful = where(self.checks, grade=["fail", "warn"]).filter([*_KEYS, "check", "grade", "finding"])
        tables = {"Coefficients, with 90% intervals": self.coefficients, f"Checks: {tally}": doubtful}
        return {heading: table.loc[:, (table != "").any()] for heading, table in tables.items()}

    def __repr__(self) -> str:
        lines = [self.title]
        lines += [fill(f"{name}: {text}", 100, subsequent_indent="  ") for name, text in self.facts.items()]
        for heading, table in self._sections.items():
            lines += ["", heading]
            if len(table):
                # Sentences would make the table too wide, so they follow it.
                prose = "meaning" if "meaning" in table else "finding"
                figures = table.drop(columns=prose, errors="ignore").rename(index=lambda row: f"[{row + 1}]")
                lines.append(figures.to_string(float_format=_figure))
                lines += [
                    fill(f"[{row}] {text}", 100, subsequent_indent="    ")
                    for row, text in enumerate(table.get(prose, ()), 1)
                ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [facts_html(self.title, self.facts)]
        with pd.option_context("display.max_colwidth", None):
            for heading, table in self._sections.items():
                parts.append(f"<p><b>{heading}</b></p>")
                if len(table):
                    parts.append(table.to_html(index=False, float_format=_figure, border=0))
        return "".join(parts)


def _parameters(release: Release) -> pd.DataFrame:
    """A sum or ratio of items is no fit, and has none."""
    tables = [table.assign(period=period) for _, period, _, table in annex.fitted(release)[1]]
    columns = ["industry", "period", "parameter", "label", *_FIGURES, "link", "unit", "meaning"]
    empty = pd.DataFrame(columns=columns).astype(dict.fromkeys(_FIGURES, float))
    return pd.concat(tables)[columns] if tables else empty


def _figure(value: Any) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
