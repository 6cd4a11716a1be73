"""What the reader has to say about a table, gathered so that every problem is reported at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sae_core.errors import InputError
from sae_core.survey.advice import flags
from sae_core.survey.wording import counted, listed, quoted, shortened

LAYER = 10_000_000
"""Rows that were gathered from one row of the file are indexed this far apart. No file has so many."""
ANSWERS_NAMED = 4
_WARNINGS_OF_A_KIND = 5
_FURTHER_ROWS = 12


class TableError(InputError):
    """A table that cannot be used. Its text is its problems, one a line."""

    def __init__(self, problems: Sequence[str], notes: Sequence[str] = (), warnings: Sequence[str] = ()):
        super().__init__(tuple(problems))
        self.problems, self.notes, self.warnings = tuple(problems), tuple(notes), tuple(warnings)

    def __str__(self) -> str:
        return "\n".join(self.problems)


@dataclass(frozen=True)
class Question:
    """A doubt about a table, and the options that would settle it."""

    text: str
    answers: Mapping[str, Mapping[str, Any]]
    """From each answer to its changes of `ReadOptions`. The likely one is first."""
    shown: Mapping[str, str] = field(default_factory=dict)
    """For an answer that is a column, its first values."""
    cause: str = ""
    """Why the table cannot be read without an answer. Blank if it can."""
    row: int = 0
    otherwise: str = ""
    """Advice that cannot be tried, since the user must supply a value."""
    is_guess: bool = False
    """Whether the cause is only suspected. It stands, in place of the other problems, if an answer works."""

    @property
    def problem(self) -> str:
        answers = [
            f"{quoted(answer)}, with {self.shown[answer]}" if answer in self.shown else answer
            for answer in self.answers
        ]
        offered = [
            f"{text} ({flags(one)})" for text, one in zip(answers, self.answers.values(), strict=True) if one
        ]
        asked = f"{self.text} {'; '.join(offered[:ANSWERS_NAMED])}." if offered else ""
        return " ".join(filter(None, [self.cause, asked, self.otherwise]))


class Findings:
    """Problems stop the table; warnings ask for a look; notes say how it was read.

    Rows are numbered as a spreadsheet would show the file, and every mask here is indexed by them.
    """

    def __init__(self, source: str, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> None:
        self.source, self.notes, self.warnings = source, list(notes), list(warnings)
        self.questions: list[Question] = []
        self.item = ""
        """The data item that is being read, where the table has several."""
        self.places = pd.DataFrame()
        """The labels that name each row in a message, once they are known."""
        self.problems: list[tuple[int, str]] = []
        """Those that no question goes with, each after its row."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, row: int = 0) -> None:
        """What is said of several items alike is said once, of none."""
        general = f"{self.source}: {text}"
        said = [one for one in self.warnings if self.item and not row and one.endswith(f": {text}")]
        self.warnings[:] = [
            *(one for one in self.warnings if one not in said),
            general if said else self._located(text, row),
        ]

    def refuse(self, text: str, row: int = 0) -> None:
        self.problems.append((row, self._located(text, row)))

    def ask(self, text: str, answers: Mapping[str, Mapping[str, Any]], **more: Any) -> None:
        """With a `cause` the table is refused. Without one, only the dashboard puts the question."""
        self.questions.append(Question(text, answers, **more))

    def warn_rows(self, mask: pd.Series, say: Callable[[int], str]) -> None:
        self.warnings.extend(text for _, text in self._by_row(mask, say, _WARNINGS_OF_A_KIND))

    def refuse_rows(
        self, mask: pd.Series, say: Callable[[int], str], values: pd.Series | None = None
    ) -> None:
        """One message for one cause: the first row in full, and a list of the others with their `values`."""
        self.problems.extend(self._by_row(mask, say, 1, values))

    def error(self, text: str = "", row: int = 0) -> TableError:
        """The problems so far, in the order of the file, with one more if given."""
        if text:
            self.refuse(text, row)
        asked = [(one.row, self._located(one.problem, one.row)) for one in self.questions if one.cause]
        problems = sorted([*asked, *self.problems], key=lambda problem: problem[0] % LAYER)
        return TableError([text for _, text in problems], self.notes, self.warnings)

    @property
    def refused(self) -> bool:
        return bool(self.problems) or any(question.cause for question in self.questions)

    def stop_if_refused(self) -> None:
        if self.refused:
            raise self.error()

    def _by_row(
        self, mask: pd.Series, say: Callable[[int], str], most: int, values: pd.Series | None = None
    ) -> list[tuple[int, str]]:
        rows = mask.index[mask.to_numpy(bool)]
        said = [(row, self._located(say(row), row)) for row in rows[:most]]
        if len(rest := rows[most:]):
            named = [
                self._row(
                    row, "" if values is None or values[row] == values[rows[0]] else quoted(values[row])
                )
                for row in rest[:_FURTHER_ROWS]
            ]
            others = listed([*named, *[""] * (len(rest) - len(named))], _FURTHER_ROWS)
            row, text = said[-1]
            said[-1] = row, f"{text} Likewise in {counted(len(rest), 'more row')}: {others}."
        return said

    def _located(self, text: str, row: int) -> str:
        place = f"row {self._row(row)}" if row else shortened(self.item)
        return f"{self.source}, {place}: {text}" if place else f"{self.source}: {text}"

    def _row(self, row: int, value: str = "") -> str:
        labels = [*(self.places.loc[row] if row in self.places.index else ()), self.item]
        place = ": ".join(filter(None, [", ".join(shortened(label) for label in labels if label), value]))
        return f"{row % LAYER} ({place})" if place else str(row % LAYER)
