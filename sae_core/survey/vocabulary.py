"""The names that people give to columns, and the marks they write for a missing number."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

import pandas as pd

# Header names for each role, without case, spaces or punctuation. The role's own name is always known.
AREA_NAMES = (
    "area areaname geographicareaname geography geoname name county countyname district municipality "
    "province state statename stateabbr stateabbreviation st stusps postal geographyname geo refarea "
    "locationname localauthority localauthorityname laname ladnm"
)
_AREA_CODES = (
    "fips fipscode geoid countyfips statefips statefip statecode countycode areacode domainid geographycode "
    "geocode dguid nuts nutsid lacode ladcd"
)
SURVEY_NAMES = {
    "domain": f"domainname {AREA_NAMES} {_AREA_CODES}",
    "estimate": (
        "direct directestimate est y count value total openings jobopenings hires quits layoffs "
        "separations level"
    ),
    "variance": "var v samplingvariance directvariance vardir",
    "se": "stderr stderror standarderror sterr directse",
    "moe": "marginoferror margin moe90 moe95",
    "cv": "coefficientofvariation rse relativestandarderror",
    "cv_percent": "",
    "lower": "",
    "upper": "",
    "offset": "employment emp totalemployment population pop totalpopulation exposure universe size",
    "n": "respondents nrespondents numberofrespondents nresp resp responses samplesize sample nobs sampled",
    "synthetic_rate": "synthetic synthrate synth",
    "region": "regionname censusregion",
    "level": "geolevel arealevel geographylevel",
    "period": (
        "date month yearmonth yyyymm ym time timeperiod refperiod refdate quarter qtr mon mth year yr "
        "fiscalyear financialyear fy schoolyear years wave round half halfyear semester"
    ),
    "industry": "industryname sector supersector naics industrycode",
    "item": "dataitem dataelement",
}
_SHARED = {role: SURVEY_NAMES[role] for role in ("domain", "period", "industry")}
_STRATUM = "strata stratumid sizeclass"
UNIT_NAMES = _SHARED | {
    "stratum": _STRATUM,
    "weight": "w wt wgt samplingweight sampleweight finalweight pweight",
    "size": "employment emp",
    "count": "y value openings jobopenings hires quits layoffs separations",
}
FRAME_NAMES = _SHARED | {
    "region": SURVEY_NAMES["region"],
    "offset": SURVEY_NAMES["offset"],
    "stratum": _STRATUM,
    "units": "establishments populationunits",
}
ANNOTATION = re.compile(
    r"vector|coordinate|uomid|scalarid|decimals|status|symbol|terminated|seriesid|footnote.*|.*flags?|"
    r"obsstatus|confstatus|column1|rownames|unnamed0"
)
"""The keys of the columns that agencies put beside a figure to identify or qualify it."""
_KNOWN = frozenset(
    word
    for names in (SURVEY_NAMES, UNIT_NAMES, FRAME_NAMES)
    for role, others in names.items()
    for word in (role.replace("_", ""), *others.split())
)
_ALL_INDUSTRIES = re.compile(
    r"(grand )?total|all|total,? non.?(farm|agricultural).*|non.?farm total|whole economy"
    r"|(total,? )?all (industries|sectors|activities|groups|causes|categories)( total)?"
)
_UNIT_WORDS = re.compile(r"\(.*?\)|\[.*?\]|(?<![a-z])(in.)?(thousands?|000s|percent|pct)$|^\d\d ?%")

_MISSING_WORDS = "na n/a n.a. n.a #n/a <na> nan null none missing nd n.d. np n.p. suppressed"
_MISSING_SIGNS = (
    ". .. ... … - -- --- – — : * ** *** ! # ~ n x d s c f (n) (x) (d) (s) (na) (nd) (-) [x] [c] [z] [u] [w]"
)
# The Census API writes its annotations as these numbers.
_MISSING_CODES = "-222222222 -333333333 -666666666 -888888888 -999999999"
MISSING = frozenset(["", *f"{_MISSING_WORDS} {_MISSING_SIGNS} {_MISSING_CODES}".split()])
NO_LABEL = ("", ".", "-", "–", "n/a", "#n/a", "nan", "null", "<na>", "(x)")
"""NA and N are not among them: they may be North America and North."""
NOT_A_VALUE = re.compile(
    r"suppress|withh[eo]ld|confidential|disclos|missing|refus|unknown|unreliable|^n/?a$|^niu\b|^dk\b"
    r"|no (data|answer|estimate|sample)|not (avail|applic|report|publi|ascert|stated|known|asked|in univ)"
    r"|not (sampled|calculated|collected)|insufficient|too (few|small)|unavail|inappl|(don.?t|do not) know",
    re.IGNORECASE,
)
CONTROLLED = frozenset(["*****", "-555555555"])

_TOTAL = re.compile(
    r"(grand|sub)?totals?\d?|.* totals?|totals? .*|overall|sum|nation(al|wide)?|.*\bstatewide|country|00000"
    r"|all( (\w+ )?(states|areas|counties|regions|districts|provinces|authorities|municipalities)\b.*)?"
    r"|u ?s( ?a)?|united ?states( and .*)?|0100000us|ustotal|totalus|canada|australia|eu ?(27|28)?( ?2020)?"
    r"|u ?k|united kingdom|great britain|england and wales|england|wales|scotland|northern ireland"
)
SUM_WORDS = {"total", "totals", "grandtotal", "sum"}
ALL_WORDS = {*SUM_WORDS, "subtotal", "all"}
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_EXCEL_TEXT = re.compile(r'="(\d+)"')  # how exports keep Excel from dropping leading zeros

_NOTE = r"(?:[1-9]\d?|[a-z])"
_FOOTNOTE_MARKS = re.compile(
    rf"(?<=\S)(?: ?(?:[(\[](?:notes? ?)?{_NOTE}(?:[,;] ?{_NOTE})*[)\]]|[*†‡§¹²³⁴⁵⁶⁷⁸⁹],?)| [1-9]/)+$"
)


def totals_by_name(industries: Iterable[str]) -> list[str]:
    """Those that are named like the total of all the others, if there are others."""
    names = list(industries)
    return [name for name in names if len(names) > 1 and _ALL_INDUSTRIES.fullmatch(name.casefold())]


def is_total(name: str) -> bool:
    """Whether an area is named like a whole, with or without a footnote or a remark in brackets."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", unmarked(name))
    return any(_TOTAL.fullmatch(" ".join(words(text))) for text in {name, bare})


def tidy(label: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", label)).split())
    return code[1] if (code := _EXCEL_TEXT.fullmatch(text)) else text


def loosely(label: str) -> str:
    """What two spellings of one tidy name have in common."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".") or label


def comparable(label: str) -> str:
    """As `loosely`, and a code loses its leading zeros and any Census prefix, as it does in a spreadsheet."""
    return re.sub(r"^(?:\d{5,7}us(?=\d))?(-?)0*(\d+?)(?:\.0+)?$", r"\1\2", loosely(tidy(label)))


def unmarked(name: str) -> str:
    """A name without the footnote marks that follow it: Ohio(1,4), Ohio [a], Ohio* or Ohio 2/."""
    return name if name.startswith("*") else _FOOTNOTE_MARKS.sub("", name)


def mapped(cells: pd.Series, convert: Callable[[str], str]) -> pd.Series:
    """Each distinct text is converted once."""
    codes, distinct = pd.factorize(cells)
    return pd.Series(pd.array([convert(one) for one in distinct], dtype="str").take(codes), cells.index)


def words(name: str) -> list[str]:
    """The words of a header, in lower case."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def terms(name: str) -> list[str]:
    """As `words`, but a capital or a digit starts one too: MedianIncome has two."""
    return words(re.sub("(?<=[a-z])(?=[A-Z0-9])", " ", name))


@lru_cache(10_000)
def key(name: str) -> str:
    """A header without its case, spacing and punctuation."""
    return "".join(words(name))


@lru_cache(10_000)
def bare_key(name: str) -> str:
    """The key of a header without its unit: "Employment (thousands)" is employment."""
    return key(_UNIT_WORDS.sub("", name.strip().casefold()))


def is_known(name: str) -> bool:
    return bare_key(name) in _KNOWN
