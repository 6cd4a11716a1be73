"""What the reader has to say about a table, gathered so that every problem is reported at once."""

from collections.abc import Callable, Sequence

import pandas as pd

from sae_core.errors import InputError
from sae_core.survey.wording import counted, listed, shortened

_PROBLEMS_OF_A_KIND = 25
_WARNINGS_OF_A_KIND = 5
_FURTHER_ROWS = 30


class TableError(InputError):
    """A table that cannot be used. Its text is its problems, one a line."""

    def __init__(self, problems: Sequence[str], notes: Sequence[str] = (), warnings: Sequence[str] = ()):
        super().__init__(tuple(problems))
        self.problems, self.notes, self.warnings = tuple(problems), tuple(notes), tuple(warnings)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Findings:
    """Problems stop the table; warnings ask for a look; notes say how it was read.

    Rows are numbered as a spreadsheet would show the file, and every mask here is indexed by them.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.notes: list[str] = []
        self.warnings: list[str] = []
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

    def warn_rows(self, mask: pd.Series, say: Callable[[int], str]) -> None:
        self.warnings.extend(text for _, text in self._by_row(mask, say, _WARNINGS_OF_A_KIND))

    def refuse_rows(self, mask: pd.Series, say: Callable[[int], str]) -> None:
        self._problems.extend(self._by_row(mask, say, _PROBLEMS_OF_A_KIND))

    def error(self, text: str = "", row: int = 0) -> TableError:
        """The problems so far, in the order of the file, with one more if given."""
        if text:
            self.refuse(text, row)
        problems = [text for _, text in sorted(self._problems, key=lambda problem: problem[0])]
        return TableError(problems, self.notes, self.warnings)

    def stop_if_refused(self) -> None:
        if self._problems:
            raise self.error()

    def _by_row(self, mask: pd.Series, say: Callable[[int], str], most: int) -> list[tuple[int, str]]:
        rows = mask.index[mask.to_numpy(bool)]
        said = [(row, self._located(say(row), row)) for row in rows[:most]]
        if len(rest := rows[most:]):
            row, text = said[-1]
            more = f"Likewise in {counted(len(rest), 'more row')}: {listed(rest, _FURTHER_ROWS)}."
            said[-1] = row, f"{text} {more}"
        return said

    def _located(self, text: str, row: int) -> str:
        if not row:
            return f"{self.source}: {text}"
        labels = self.places.loc[row] if row in self.places.index else ()
        place = ", ".join(shortened(label) for label in labels if label)
        return f"{self.source}, row {row}{f' ({place})' if place else ''}: {text}"
