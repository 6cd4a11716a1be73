"""What one viewer has chosen on the Data page, and the table that it makes.

It outlasts the page's widgets, and a reload. Reading needs no widget, so the Fit page gets the same table.
"""

import secrets
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import streamlit as st

from sae_core.errors import InputError
from sae_core.survey import Survey, read_survey
from sae_core.survey.files.raw import RawTable, find_column
from sae_core.survey.files.sources import load_table
from sae_core.survey.findings import Question
from sae_core.survey.options import ReadOptions
from sae_core.survey.reader import Reading, build_survey, read_with_answers
from sae_core.survey.records import read_records
from sae_core.survey.records.choices import Choices, Estimator
from sae_core.ui.data.labels import ESTIMATOR, OPTIONS, settings
from sae_core.ui.page import escape, update_menu

Result = TypeVar("Result")
_UPLOADS_KEPT, _VIEWERS_KEPT = 8, 200
_NAMING_COLUMNS = ("covariates", "levels", "spread", "where")


@dataclass
class Slot:
    """One input: its file, if it was uploaded, and how to read it."""

    key: str
    name: str = ""
    data: bytes | None = field(default=None, repr=False)
    options: ReadOptions = field(default_factory=ReadOptions)
    """What the viewer has set in the form."""
    estimator: Estimator = field(default_factory=Estimator)
    """The same, for respondent records."""
    answers: dict[str, str] = field(default_factory=dict)
    """The viewer's answer to each question about the table."""
    answered: ReadOptions | None = None
    """The options once every question has its answer, or its likely one."""
    error_role: str = ""
    """How the sampling error is given, while its column is yet to be chosen."""
    joins: list["Slot"] = field(default_factory=list)
    former_columns: Sequence[str] | None = None
    """Those of the file that is being replaced."""
    kept: Sequence[str] = ()
    dropped: Sequence[str] = ()
    """The choices that were made for the file before this one: those that stand, and those that cannot."""
    results: dict[str, tuple[Hashable, Any]] = field(default_factory=dict, repr=False)

    @property
    def shown(self) -> ReadOptions:
        return self.answered or self.options

    def change(self, part: str = "options", /, **changes: Any) -> None:
        """Change the `options`, or the `estimator`."""
        self.kept = ()
        try:
            setattr(self, part, replace(getattr(self, part), **changes))
        except InputError as error:
            st.toast(escape(error), duration="long")

    def start_from(self, options: ReadOptions, estimator: Estimator | None = None) -> None:
        self.options, self.estimator = options, estimator or Estimator()
        self.answers, self.answered, self.error_role, self.kept, self.dropped = {}, None, "", (), ()

    def take_out(self) -> None:
        """Make way for another file, keeping the choices."""
        table = self.table()
        self.former_columns = list(table.cells) if isinstance(table, RawTable) else []
        self.data, self.results, self.kept, self.dropped = None, {}, (), ()

    def put(self, name: str, data: bytes, *, adapt: bool = True) -> None:
        """With `adapt`, choices made for the file before are dropped where this one lacks what they name."""
        self.name, self.data = name, data
        if adapt and self.former_columns is not None:
            before = self._settings()
            self._adapt(self.former_columns)
            self.kept = self._settings()
            self.dropped = [one for one in before if one not in self.kept]
        self.former_columns = None

    def table(self) -> RawTable | InputError | None:
        if (data := self.data) is None:
            return None
        inputs = (data, self.name, self.options.sheet, self.options.encoding)
        return self.remember("load", inputs, lambda: load_table(data, self.options, self.name))

    def joined(self) -> list[RawTable]:
        """Only uploads are joined: the paths in a mapping are never opened on the server."""
        return [table for one in self.joins if isinstance(table := one.table(), RawTable)]

    def remember(self, step: str, inputs: Hashable, compute: Callable[[], Result]) -> Result | InputError:
        """The result of a slow step, or its refusal, computed again only when its inputs change."""
        if step not in self.results or self.results[step][0] != inputs:
            try:
                self.results[step] = inputs, compute()
            except InputError as error:
                self.results[step] = inputs, error.with_traceback(None)
        return self.results[step][1]

    def copy(self) -> "Slot":
        joins = [one.copy() for one in self.joins]
        return replace(self, answers=dict(self.answers), joins=joins, results=dict(self.results))

    def _settings(self) -> list[str]:
        answers = [f"{question} {answer}" for question, answer in self.answers.items()]
        joins = [f"Joined: {one.name}" for one in self.joins]
        return [*settings(self.options, OPTIONS), *settings(self.estimator, ESTIMATOR), *answers, *joins]

    def _adapt(self, former_columns: Sequence[str]) -> None:
        table = self.table()
        if self.options.sheet and not (isinstance(table, RawTable) and table.sheets):
            without = replace(self, options=replace(self.options, sheet=None), results={})
            if isinstance(detected := without.table(), RawTable):
                self.options, table = without.options, detected
        if not isinstance(table, RawTable):
            return
        lost = [name for name in former_columns if find_column(name, table) is None]
        if len(lost) > len(former_columns) / 2:  # It is another table, and not the same one mended.
            self.start_from(ReadOptions())
            self.joins = []
            return
        with_details = tuple(name + sign for name in lost for sign in (":", "=", "!="))

        def stands(text: str) -> bool:
            return text in table.cells or not (text in lost or text.startswith(with_details))

        if not all(map(stands, self.options.columns.get("count", ()))):
            self.change("estimator", yes=(), missing=())
        lists = {name: getattr(self.options, name) for name in _NAMING_COLUMNS}
        self.change(
            columns={role: names for role, names in self.options.columns.items() if all(map(stands, names))},
            covariate_se=[text for text in self.options.covariate_se if all(map(stands, text.split("=", 1)))],
            **{name: list(filter(stands, texts)) for name, texts in lists.items() if texts},
        )


@dataclass
class Choice:
    """A table in the making: an example, an upload, or the direct estimates from respondents and a frame."""

    source: str = ""
    """Empty until the Data page has been seen."""
    example: str = "jolts"
    upload: Slot = field(default_factory=lambda: Slot("table"))
    units: Slot = field(default_factory=lambda: Slot("units"))
    frame: Slot = field(default_factory=lambda: Slot("frame"))
    direct: Slot = field(default_factory=lambda: Slot("direct"))
    follows: bool = False
    """Whether it is read strictly as an earlier run's file was, with no guess at a likely answer."""

    @property
    def slot(self) -> Slot:
        """The one whose options read the table of direct estimates."""
        return self.direct if self.source == "records" else self.upload

    @property
    def record_choices(self) -> Choices:
        frame = ReadOptions() if self.frame.data is None else self.frame.options
        return Choices(self.units.options, frame, self.units.estimator)

    def table(self) -> RawTable | InputError | None:
        """The direct estimates as they stand in a file, or None while a file is lacking."""
        if self.source != "records":
            return self.upload.table()
        units, frame, choices = self.units.table(), self.frame.table(), self.record_choices
        if not isinstance(units, RawTable):
            return units
        if isinstance(frame, InputError):
            return frame
        inputs = (units, frame, choices.to_json())
        return self.units.remember("direct", inputs, lambda: _direct_table(units, frame, choices))

    def read(self) -> tuple[Survey | InputError | None, Sequence[tuple[Question, str]]]:
        """The table to fit, or why there is none; and each question about it, with the answer taken."""
        if self.source == "example":
            return _example(self.example), ()
        raw, slot = self.table(), self.slot
        if not isinstance(raw, RawTable):
            return raw, ()
        for unread in (table for one in slot.joins if isinstance(table := one.table(), InputError)):
            return unread, ()
        inputs = (raw, *slot.joined(), slot.options.to_json(), *slot.answers.items())
        reading = slot.remember("survey", inputs, lambda: self._reading(raw))
        if isinstance(reading, InputError):
            return reading, ()
        slot.answered = reading.options
        return reading.outcome, reading.asked

    def files(self) -> Iterator[bytes]:
        for slot in (self.upload, *self.upload.joins, self.units, self.frame):
            if slot.data is not None:
                yield slot.data

    def copy(self) -> "Choice":
        slots: dict[str, Any] = {
            name: one.copy() for name, one in vars(self).items() if isinstance(one, Slot)
        }
        return replace(self, **slots)

    def _reading(self, raw: RawTable) -> Reading:
        slot = self.slot
        if self.follows:
            reading = Reading(build_survey(raw, slot.options, slot.joined()), slot.options, ())
        else:
            reading = read_with_answers(raw, slot.options, slot.joined(), slot.answers)
        if self.source != "records" or not isinstance(reading.outcome, Survey):
            return reading
        frame = "" if self.frame.data is None else self.frame.name
        records = {"choices": self.record_choices.to_json(), "frame": frame}
        return replace(reading, outcome=replace(reading.outcome, records=records))


@dataclass
class Viewer:
    own: Choice = field(default_factory=Choice)
    following: dict[str, Choice] = field(default_factory=dict)
    """The next period's file of each run that is being followed, by the run's id."""
    lost: bool = False
    """Whether the link named a choice that the server no longer holds."""
    token: str = field(default_factory=lambda: secrets.token_urlsafe(12))

    def copy(self) -> "Viewer":
        return Viewer(self.own.copy(), {run: one.copy() for run, one in self.following.items()}, self.lost)


_KEPT: dict[str, Viewer] = {}
"""The latest choices, oldest first. They stay in memory, since respondents' records are confidential."""
_KEEPING = threading.Lock()


def viewer() -> Viewer:
    """A reload, or a colleague with the link, starts from a copy of what the token in the URL stands for."""
    if "data:viewer" not in st.session_state:
        token = st.query_params.get("upload")
        known = _KEPT.get(token or "")
        st.session_state["data:viewer"] = known.copy() if known else Viewer(lost=bool(token))
    return st.session_state["data:viewer"]


def keep_for_reload() -> None:
    mine = viewer()
    if not (mine.own.source or mine.following):
        return
    with _KEEPING:
        _KEPT.pop(mine.token, None)
        _KEPT[mine.token] = mine
        uploads: set[tuple[bytes, ...]] = set()
        for age, (token, one) in enumerate(reversed(list(_KEPT.items()))):
            files = tuple(data for each in (one.own, *one.following.values()) for data in each.files())
            if files and len(uploads) < _UPLOADS_KEPT:
                uploads.add(files)
            if age >= _VIEWERS_KEPT or (files and files not in uploads):
                del _KEPT[token]
    if st.query_params.get("upload") != mine.token:
        st.query_params["upload"] = mine.token
        update_menu()


def bound(
    widget: Callable[..., Any], key: str, value: Any, store: Callable[[Any], None], /, *args: Any, **more: Any
) -> Any:
    """A widget that shows `value` and hands a change to `store`, holding no state of its own."""
    key = f"data:{key}"
    st.session_state[key] = value
    return widget(*args, key=key, on_change=lambda: store(st.session_state[key]), **more)


@st.cache_resource(show_spinner=False)
def _example(name: str) -> Survey:
    return read_survey(name)


def _direct_table(units: RawTable, frame: RawTable | None, choices: Choices) -> RawTable:
    result = read_records(units, frame, choices)
    table = load_table(result.table, ReadOptions(), f"estimates from {units.name}")
    return replace(table, notes=result.notes, warnings=result.warnings)
