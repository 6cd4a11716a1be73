"""The control for each option of the reader, declared once for the form and for messages that name it."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from sae_core.measures import COUNT, MEAN, SHARE
from sae_core.survey.advice import Advice, worded


class Control(NamedTuple):
    label: str
    help: str | None = None
    choices: Mapping[Any, str] = {}
    unset: str = "None"
    """What it shows when nothing is chosen."""

    def text(self, value: Any) -> str:
        return self.choices.get(value) or (f"{value:,.10g}" if isinstance(value, float) else str(value))


ERRORS_AS = {
    "variance": "Variance", "se": "Standard error", "moe": "Margin of error", "cv": "CV, as a fraction",
    "cv_percent": "CV, as a percentage", "lower": "Confidence limits",
}  # fmt: skip
REPLICATES = {
    "jackknife": "Replicates: jackknife",
    "brr": "Replicates: balanced (BRR)",
    "fay": "Replicates: Fay's method",
    "sdr": "Replicates: successive differences",
    "bootstrap": "Replicates: bootstrap",
}
_ENCODINGS = (
    "utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257",
    "cp874", "cp932", "gbk", "cp949", "cp950", "mac_roman",
)  # fmt: skip
_OPEN = re.compile(r"|.*\b(NAME|FILE|COLUMN|VALUE|METHOD|PATTERN)\b.*")
"""What a message has for a value where the choice is the user's."""

ROLES = {
    "domain": Control("Domain", "The area's name or code. Several columns can name it together."),
    "estimate": Control("Estimate", "The direct estimate: a count, a percentage, a rate or a mean."),
    **{role: Control(label) for role, label in ERRORS_AS.items()},
    "lower": Control("Lower limit"),
    "upper": Control("Upper limit"),
    "offset": Control("Offset", "The area's known size. A mean or a percentage needs it only for totals."),
    "n": Control("Respondents", "The number in the sample. CS and MV need it."),
    "region": Control("Region", "US states and counties get theirs unless you choose a column or none."),
    "level": Control("Level of each row", "A column that says domain, nation, and region or a level's name."),
    "period": Control("Period", "One column, or a year and a month or quarter."),
    "industry": Control("Industry", "The columns that label a series. Each series is fitted apart."),
    "item": Control("Data item", "The column that says what each row counts, such as hires or quits."),
    "count": Control("Outcome", "Each respondent's answer: a number, or yes or no. Several are data items."),
    "weight": Control("Weight", "The sampling weight, on any scale."),
    "size": Control("Size", "The unit's size, such as its employment. Without one, each record has size 1."),
    "stratum": Control("Stratum", "Several columns can name it. In a frame, only if it has a row for each."),
    "cluster": Control("Cluster", "The primary sampling unit, then the units of any later stages."),
    "fpc": Control(
        "Finite population correction", "The stratum's population of clusters, or the fraction sampled."
    ),
    "units": Control("Units in the stratum", "The population's units in this domain and stratum, if known."),
}
OPTIONS = {
    "measure": Control(
        "The estimate is",
        "A share is part of a known whole, such as people in poverty. A mean may be negative.",
        {COUNT: "A count or amount", SHARE: "A share of the offset", MEAN: "A mean"},
    ),
    "per": Control(
        "Given per",
        "For a percentage or a rate, with its error. You can type another number.",
        {1.0: "1 (a proportion)", 100.0: "100 (a percentage)", 1000.0: "1,000", 100_000.0: "100,000"},
        "No: as it stands",
    ),
    "moe_level": Control(
        "Confidence level", None, {0.9: "90%", 0.95: "95%", 0.99: "99%"}, "As the header states, or the usual"
    ),
    "levels": Control(
        "Levels, from the smallest up",
        "For several levels above the domains, such as state, then division. They replace the region.",
        unset="The region alone",
    ),
    "covariates": Control("Predictors", "Columns that predict the rate, and are known for every area."),
    "where": Control(
        "Rows to keep",
        "Choose or type COLUMN=VALUE to keep rows, or COLUMN!=VALUE to leave them out.",
        unset="All",
    ),
    "spread": Control("Measures in rows, named by", "Each value of this column becomes a column of its own."),
    "gather": Control(
        "Columns that become rows",
        "For a table with a column, or a group of them, for each period or data item.",
        {"period": "One for each period", "item": "One for each item"},
    ),
    "missing": Control("Values that mean no figure", "Type any, such as -999 or No data.", unset="The usual"),
    "covariate_se": Control("Its standard error", "For a predictor that is itself an estimate."),
    "totals": Control(
        "Totals among the domains",
        choices={"use": "Use them as totals", "drop": "Leave them out", "domains": "They are domains"},
        unset="Refuse them",
    ),
    "absent": Control(
        "Periods before or after an area's rows",
        choices={"impute": "Impute them", "omit": "Leave them out"},
        unset="As the sizes suggest",
    ),
    "thousands": Control(
        "Given in thousands",
        None,
        {name: name for name in ("estimate", "offset", "none")},
        "As the file states",
    ),
    "sheet": Control("Sheet", unset="Detect"),
    "encoding": Control("Encoding", None, {name: name for name in _ENCODINGS}, "Detect"),
    "decimal": Control(
        "Decimal mark", None, {"point": "Point: 1,234.5", "comma": "Comma: 1.234,5"}, "Detect"
    ),
    "date_order": Control(
        "Dates", None, {"mdy": "Month first: 12/31/2014", "dmy": "Day first: 31/12/2014"}, "Detect"
    ),
    "join": Control("Join another table, with sizes, respondents or predictors"),
}
ESTIMATOR = {
    "yes": Control("Answers that mean yes", "All other answers then mean no.", unset="Detect"),
    "missing": Control("Codes for no answer", "These records are left out.", unset="Detect"),
    "variance": Control(
        "Variances",
        "By default, the paper's formula if the frame counts the units, and otherwise linearisation.",
        {"taylor": "Taylor linearisation", "paper": "The paper's formula"} | REPLICATES,
        "From the design",
    ),
    "replicate_method": Control("Variances", choices=REPLICATES),
    "lone_clusters": Control(
        "A stratum of one cluster",
        "One cluster gives no variance. Centring it overstates the variance a little.",
        {"average": "Average of the others", "certainty": "Add nothing"},
        "Centre it",
    ),
    "replicate_weights": Control(
        "Replicate weights", "A stem (PWGTP), a range (w1-w80), a list, a wildcard or a regular expression."
    ),
    "replicate_centre": Control(
        "Centre replicates at",
        "See the survey's manual.",
        {"mean": "The replicates' mean", "estimate": "The estimate"},
        "As usual for the method",
    ),
    "replicate_scale": Control(
        "Multiplier",
        "It scales the squared deviations. Give one for all replicates, or one for each.",
        unset="As usual for the method",
    ),
    "fay": Control("Fay's coefficient", unset="From the weights"),
    "frame": Control("Frame (optional)"),
}


def setting(control: Control | str, value: Any) -> str:
    """A control and what it is set to, in the words of the form."""
    control = Control(control) if isinstance(control, str) else control
    values = value if isinstance(value, list | tuple) else [value]
    return f"{control.label}: {', '.join(map(control.text, values)) or 'none'}"


def settings(options: Any, controls: Mapping[str, Control]) -> list[str]:
    """Every choice that was made in some ReadOptions, or in an Estimator."""
    chosen = {name: value for name, value in vars(options).items() if value and name != "join"}
    roles = [setting(ROLES.get(role, role), names) for role, names in chosen.pop("columns", {}).items()]
    return roles + [setting(controls.get(name, name), value) for name, value in chosen.items()]


def in_words(message: str, *, records: bool = False) -> str:
    """A message of the reader's, with each flag that it offers replaced by the control for it."""
    controls = OPTIONS | ESTIMATOR if records else ESTIMATOR | OPTIONS

    def say(advice: Advice) -> str:
        option, value = advice
        control = controls.get(option, Control(option))
        if option in ("columns", "frame_columns"):
            role, _, value = value.partition("=")
            control, value = ROLES.get(role.replace("outcome", "count"), Control(role)), value or "None"
            if role in (*ERRORS_AS, "upper"):
                column = "" if _OPEN.fullmatch(value) else f", in {value}"
                return f"“Sampling error given as” {control.label}{column}"
        if _OPEN.fullmatch(value):
            return f"“{control.label}”"
        named = {str(one).removesuffix(".0"): text for one, text in control.choices.items()}
        return f"“{control.label}” set to {named.get(value, value)}"

    return worded(re.sub(r" Columns not in use: .*", "", message), say)
