"""What a column's name says beyond its role: whose error it is, and its level, unit and measure."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from sae_core.measures import COUNT, MEAN, SHARE, Measure
from sae_core.survey.vocabulary import SURVEY_NAMES, bare_key, key, terms, words

_LEVEL = re.compile(r"(?<![\d.])(68|80|90|95|99|99\.8|99\.9)(?:\.0)?(?!\d|\.\d) ?(?:%|percent|pct)?", re.I)
_QUANTILE = re.compile(r"\D{0,2}(0\.5|2\.5|5|95|97\.5|99\.5) ?[%.]+|q(2\.5|97\.5)")  # as R's confint has them
_PLUS_MINUS = re.compile(r"±|\+ ?/ ?-")
_REPEAT = re.compile(r" \[column \d+\]$|(?<=\D)\.+\d$")
_FILLER = "(?:of|for|the|estimate|est|value|direct|sampling|approx|approximate)*"
_INTERVAL = "(?:ci|cl|conf|confidence|interval|limit|bound|level)"
_ERROR_FORMS = {
    "variance": "variance|var|v|vardir",
    "se": "se|stderr|stderror|standarderror|sterr|sterror",
    "moe": f"{_INTERVAL}*(?:r|rel|relative)?(?:moe|margin(?:oferror)?|halfwidth)+|ci|conf(?:idenceinterval)?",
    "cv": "cv|coefficientofvariation|coeffvar|rse|rel(?:ative)?(?:se|stderr|standarderror)",
    **{
        role: f"{_INTERVAL}*(?:{forms}|{letter}(?:c[lib]|b|l)){_INTERVAL}*|{_INTERVAL}+(?:{letter}|{extreme})"
        for role, forms, letter, extreme in (
            ("lower", "lower|low|lwr|lo", "l", "min"),
            ("upper", "upper|upp|upr|up|high|hi", "u", "max"),
        )
    },
}
_ERROR_PATTERNS = {role: re.compile(f"{_FILLER}(?:{forms}){_FILLER}") for role, forms in _ERROR_FORMS.items()}
_AFFIX = re.compile(r"(?i:^(?:estimate|est|e)[_.]+|[ _.-]*(?:count|estimate|est|value)$)|(?<=[a-z\d])P?E$")
_CENSUS_E = re.compile(r"(?<=[a-z\dP])E$|(?<![A-Za-z])[Ee](?=[Pp]?(?![A-Za-z]))")
_UNITS = {
    1e3: r"thousands?|ths|milliers|['’]000s?|1?,?000['’]?s|(?<=[(\[x×])\s?1?[, ]?000(?=\s?([)\]]|$))",
    1e6: r"millions?|mio",
    1e9: r"billions?",
}
_SCALAR_FACTORS = {"tens": 10.0, "hundreds": 100.0, "tens of thousands": 1e4, "hundreds of thousands": 1e5}
_MULTIPLIER_COLUMNS = ("scalarfactor", "unitmult", "unitmultiplier", "multiplier", "powercode", "scale")
"""Columns that say, row by row, by how much to multiply the estimate."""
MEASURE_COLUMNS = ("unit", "units", "uom", "unitofmeasure", "unitmeasure", "datavalueunit")
"""Columns that say what the estimate is measured in, which may be thousands too."""
_PER = re.compile(r"(?<![a-z])per[ _]?(\d[\d, ]*k?|thousand|million|mille)")
_STATISTICS = {"mean", "average", "avg", "median", "rate", "share", "proportion", "prop", "prevalence"}


@lru_cache(10_000)
def error_role(name: str, estimate: str = "") -> str | None:
    """The kind of error that a name is: by itself, or if `estimate` is given, named after that column."""
    if name != estimate and name == _CENSUS_E.sub(lambda e: "M" if e[0] == "E" else "m", estimate):
        return "moe"  # the Census's 001M for 001E, and M_POOR for E_POOR
    if not estimate and (quantile := _QUANTILE.fullmatch(name.lower())):
        return "lower" if float(quantile[1] or quantile[2]) < 50 else "upper"
    plain = _PLUS_MINUS.sub(" moe ", _LEVEL.sub(" ", _REPEAT.sub("", name)))
    if stated_level(name):
        plain = re.sub(r"(?i)\b(min|max)\b", r"ci \1", plain)
    if "moe" in plain and "moe" not in bare_key(plain):
        plain = plain.replace("(", " ").replace("[", " ")
    rests = {key(plain), bare_key(plain)}
    if estimate:
        own = _LEVEL.sub(" ", estimate)
        stems = {form(one) for one in (own, stem(own)) for form in (key, bare_key)} - {""}
        cuts = {
            (rest, cut(rest, one))
            for rest in rests
            for one in stems
            for cut in (str.removeprefix, str.removesuffix)
        }
        rests = {after for before, after in cuts if after != before}
    return next((role for role, form in _ERROR_PATTERNS.items() if any(map(form.fullmatch, rests))), None)


def stem(name: str) -> str:
    """The subject of an estimate's name: poor, for "poor estimate", est_poor and tidycensus's poorE."""
    return _AFFIX.sub("", name)


def named_errors(names: Sequence[str]) -> dict[str, str]:
    """The columns that are named as the error of another, each with that other."""
    keys, stems = {name: key(name) for name in names}, {name: key(stem(name)) for name in names[:400]}
    pairs = ((name, other) for name, own in stems.items() for other in keys if own in keys[other])
    return {other: name for name, other in pairs if other != name and error_role(other, name)}


def item_within(name: str, items: Iterable[str]) -> tuple[str, str]:
    """The longest item with which a name begins or ends, and the rest of it; or else "" and the name."""
    for item in sorted(items, key=len, reverse=True):
        form = r"[\W_]*".join(words(item))
        if match := re.fullmatch(rf"(?i){form}(?:[\W_]+(.*))?|(.*?)[\W_]+(?:of |for )?{form}\W?", name):
            return item, (match[1] or match[2] or "").strip("()[]")
    return "", name


def is_figure(name: str) -> bool:
    """Whether a name is one that agencies give to the column of values, or to its error."""
    values = ("estimate", "obsvalue", "datavalue", *SURVEY_NAMES["estimate"].split())
    return bare_key(name) in values or bool(error_role(name))


def is_code(name: str) -> bool:
    return bool(re.search("code$|fips|geoid|dguid|nuts|^geo$|cd$|parent", key(name))) or terms(name)[-1:] == [
        "id"
    ]


def stated_level(name: str) -> float | None:
    """The confidence level in the name of a margin or a limit."""
    if quantile := _QUANTILE.fullmatch(name.lower()):
        return round(abs(float(quantile[1] or quantile[2]) - 50) / 50, 4)
    levels = _LEVEL.findall(name)
    return round(float(levels[0]) / 100, 4) if levels else None


def stated_unit(text: str) -> float | None:
    """1,000 for "Employment (000s)". Not for "per thousand", or "income of 25,000"."""
    text = _PER.sub("", text.casefold()).replace("_", " ").strip()
    if text in _SCALAR_FACTORS:
        return _SCALAR_FACTORS[text]
    return next(
        (
            unit
            for unit, forms in _UNITS.items()
            if re.search(rf"(?<![\d,])(?<!\d )(?<![a-wyz])(?:{forms})(?![a-z\d])", text)
        ),
        None,
    )


def holds_units(name: str) -> bool:
    return key(name) in (*_MULTIPLIER_COLUMNS, *MEASURE_COLUMNS)


def unit_in_column(name: str, text: str) -> float:
    """The multiplier that one cell of a column of units states. SDMX gives a power of ten."""
    is_power = key(name) in ("unitmult", "unitmultiplier", "powercode") and re.fullmatch(r"\d", text.strip())
    return 10.0 ** int(text) if is_power else stated_unit(text) or 1.0


def says_percent(name: str) -> bool:
    text = _LEVEL.sub("", name).replace("er cent", "ercent")
    return "%" in text or bool({"percent", "percentage", "pct", "perc", "pc"} & set(words(text)))


def says_relative(name: str) -> bool:
    return bool({"relative", "rel", "rmoe"} & set(words(name)))


def is_statistic(name: str) -> bool:
    """Whether a name is that of a mean, a rate or a percentage."""
    return says_percent(name) or bool(_STATISTICS & set(terms(name)) or _PER.search(name.casefold()))


def stated_measure(text: str, largest: float) -> Measure | None:
    """What a name says that its column is, as far as the column's largest value allows. None for a count."""
    said = set(terms(text))
    if per := _PER.search(text.casefold()):
        digits = re.sub("[, ]", "", per[1]).replace("k", "000")
        size = {"thousand": 1e3, "mille": 1e3, "million": 1e6}.get(per[1]) or float(digits)
        return Measure(SHARE if size == 100 and largest <= 100 else COUNT, size) if size else None
    if (says_percent(text) or re.search(r"_\d+PE$", text)) and largest <= 100:
        return Measure(SHARE, 100)
    if said & {"rate", "share", "proportion", "prop", "prevalence", "fraction"}:
        return likely_measure(largest, rate=True)
    if said & {"mean", "average", "avg", "median", "capita"}:
        return Measure(SHARE, 1) if largest <= 1 else Measure(MEAN)
    return None


def likely_measure(largest: float, *, rate: bool = False) -> Measure:
    """What figures that are not counts most likely are."""
    if largest <= 100:
        return Measure(SHARE, 1 if largest <= 1 else 100)
    return Measure(COUNT, 100_000) if rate else Measure(MEAN)
