"""Each respondent's answer as a number: an amount, or 1 for yes and 0 for no, however it was coded."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sae_core.measures import MEAN
from sae_core.survey.findings import Findings
from sae_core.survey.records.choices import Estimator
from sae_core.survey.vocabulary import MISSING, comparable, key, mapped
from sae_core.survey.wording import counted, listed, quoted

_YES = frozenset(["yes", "y", "true", "t", "si", "sí", "sim", "oui", "ja"])
_NO = frozenset(["no", "n", "false", "f", "não", "nao", "non", "nein"])
_NO_ANSWER = re.compile(
    "dontknow|donotknow|doesnotknow|dk$|notsure|refus|declined|prefernot|noanswer|notanswered|noresponse|"
    "notstated|notreported|notascertained|notasked|notapplicable|inapplicable|notinuniverse|niu$|"
    "unknown|missing|suppressed|flagged"
)
# Among answers, a letter may be a grade or N for no, and "none" is an answer.
_BLANKS = frozenset(mark for mark in MISSING if not (len(mark) == 1 and mark.isalpha()) and mark != "none")
_NUMBER = "[-+$ ]*[0-9.,][0-9., ]*([eE][-+]?[0-9]+)?"
_CODE_BEFORE_LABEL = re.compile(r"^\W*\d+\W+(?=[^\W\d])")
_CODES_FOR_NO_ANSWER = frozenset([7, 8, 9, 77, 88, 97, 98, 99])
_SHORT_SCALES = [set(range(1, top + 1)) for top in (3, 4, 5)]
_ADVICE = "Say which mean yes (--yes VALUE), and any that mean no answer (--missing VALUE)."


def recode(
    cells: pd.Series, labels: Mapping[str, str], estimator: Estimator, kind: str, findings: Findings
) -> pd.Series:
    """The column with yes as 1, no as 0 and no answer as blank. Amounts stay as they were written."""
    title, cells = f"the outcome (column {quoted(cells.name)})", cells.str.strip()
    values = pd.Series(cells.unique(), dtype="str")
    shown = values.map(labels).fillna(values).astype("str") if labels else values
    wordy = ~shown.str.fullmatch(_NUMBER)
    words = shown[wordy].map(lambda text: key(_CODE_BEFORE_LABEL.sub("", text))).astype("str")
    words = words.reindex(values.index, fill_value="")

    def named(which: pd.Series) -> str:
        both = list(zip(values[which], shown[which], strict=True))
        return listed(
            quoted(text) if text == code else f"{code} {quoted(text)}" for code, text in sorted(both)
        )

    def chosen(wanted: Sequence[str]) -> pd.Series:
        found = pd.Series(False, values.index)
        for value in wanted:
            match = (mapped(values, comparable) == comparable(value)) | (
                mapped(shown, comparable) == comparable(value)
            )
            if not match.any():
                findings.warn(f"{title} is never {quoted(value)}.")
            found |= match
        return found

    yes = chosen(estimator.yes)
    blank = shown.str.casefold().isin(_BLANKS) & ~yes
    unanswered = (chosen(estimator.missing) | words.str.match(_NO_ANSWER.pattern) | blank) & ~yes
    if (said := unanswered & (values != "")).any():
        findings.note(f"Read as no answer in {title}: {named(said)}.")
    answered, binary = ~unanswered, values.isin(["0", "1", "0.0", "1.0"])
    yes_or_no = words.isin(_YES | _NO) & answered
    if estimator.yes and not yes.any():
        raise findings.error(f"{title} is never {listed(map(quoted, estimator.yes), last='or')}. "
                             f"Its values are {named(answered)}.")  # fmt: skip
    if estimator.yes or (yes_or_no.any() and (yes_or_no | (binary & ~wordy))[answered].all()):
        yes = yes if estimator.yes else words.isin(_YES) | (~wordy & values.isin(["1", "1.0"]))
        findings.note(
            f"In {title}, yes is {named(yes & answered) or 'never given'}, "
            f"and no is {named(~yes & answered) or 'never given'}."
        )
        recoded = pd.Series(np.where(yes, "1", "0"), dtype="str")
    elif _are_categories(values[answered], wordy[answered], yes_or_no[answered], kind):
        raise findings.error(f"{title} holds categories, not amounts: {named(answered)}. {_ADVICE}")
    else:
        if (labelled := answered & wordy & (shown != values)).any():
            say = findings.note if binary[answered].all() else findings.warn
            say(f"The stored numbers of {title} were used as they are: {named(labelled)}.")
        if not unanswered.any():
            return cells
        recoded = values
    result = recoded.mask(unanswered, "").array.take(pd.Index(values).get_indexer(cells))
    return pd.Series(result, cells.index, name=cells.name)


def _are_categories(values: pd.Series, wordy: pd.Series, yes_or_no: pd.Series, kind: str) -> bool:
    """Words, or labelled codes that cannot be amounts. The mean of a labelled scale is a fair request."""
    numbers = values.str.fullmatch(_NUMBER)
    if not numbers.all():
        return bool(yes_or_no.sum() > 1 or not values.str.match(r"\W*[0-9]").any())
    if values.isin(["0", "1"]).all() or not wordy.all():
        return False
    return bool(yes_or_no.sum() > 1 or (kind != MEAN and "0" not in set(values)))


def suspect_codes(answers: pd.Series, title: str) -> str:
    """What to say of numbers that look like a questionnaire's codes; "" if they do not."""
    distinct = set(answers.dropna().unique().tolist())
    codes = distinct & _CODES_FOR_NO_ANSWER
    rest = distinct - codes
    if rest == {1, 2} or (codes and (rest == {0, 1} or rest in _SHORT_SCALES)):
        shown = listed(f"{value:g}" for value in sorted(distinct))
        return f"{title} is only ever {shown}, which look like codes and not amounts. {_ADVICE}"
    top = max(distinct, default=0)
    if re.fullmatch("9{3,}[789]", text := f"{top:.15g}"):
        return (
            f"{title} is {text} in {counted(int((answers == top).sum()), 'record')}. "
            f"If that is a code for no answer, say so (--missing {text})."
        )
    return ""
