"""What the reader has to say about a table, gathered so that every problem is reported at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sae_core.errors import InputError
from sae_core.survey.wording import counted, listed, quoted, shortened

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


class Findings:
    """Problems stop the table; warnings ask for a look; notes say how it was read.

    Rows are numbered as a spreadsheet would show the file, and every mask here is indexed by them.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.questions: list[Question] = []
        self.places = pd.DataFrame()
        """The labels that name each row in a message, once they are known."""
        self._problems: list[tuple[int, str]] = []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, row: int = 0) -> None:
        self.warnings.append(self._located(text, row))

    def refuse(self, text: str, row: int = 0) -> None:
        self._problems.append((row, self._located(text, row)))

    def ask(self, text: str, answers: Mapping[str, Mapping[str, Any]]) -> None:
        """For the dashboard, which puts as a question what a message leaves to a flag."""
        self.questions.append(Question(text, answers))

    def warn_rows(self, mask: pd.Series, say: Callable[[int], str]) -> None:
        self.warnings.extend(text for _, text in self._by_row(mask, say, _WARNINGS_OF_A_KIND))

    def refuse_rows(
        self, mask: pd.Series, say: Callable[[int], str], values: pd.Series | None = None
    ) -> None:
        """One message for one cause: the first row in full, and a list of the others with their `values`."""
        self._problems.extend(self._by_row(mask, say, 1, values))

    def error(self, text: str = "", row: int = 0) -> TableError:
        """The problems so far, in the order of the file, with one more if given."""
        if text:
            self.refuse(text, row)
        problems = [text for _, text in sorted(self._problems, key=lambda problem: problem[0])]
        return TableError(problems, self.notes, self.warnings)

    @property
    def refused(self) -> bool:
        return bool(self._problems)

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
        return f"{self.source}, row {self._row(row)}: {text}" if row else f"{self.source}: {text}"

    def _row(self, row: int, value: str = "") -> str:
        labels = self.places.loc[row] if row in self.places.index else ()
        place = ": ".join(filter(None, [", ".join(shortened(label) for label in labels if label), value]))
        return f"{row} ({place})" if place else str(row)
