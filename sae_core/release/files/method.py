"""What the files say of how their figures were made."""

from datetime import UTC, datetime

from sae_core.labels import capital, plural
from sae_core.measures import COUNT, MEAN, SHARE
from sae_core.models.registry import get_model
from sae_core.posterior import changes
from sae_core.release.core import MARKS, MASK, Release
from sae_core.release.seasons.adjusted import account
from sae_core.review.cells import total_noun
from sae_core.review.thresholds import LABELS
from sae_core.survey.wording import counted, listed
from sae_core.version import __version__

SIMULATED = "Simulated data. These are not estimates for any real place."

EDITS = (
    "The input file is not changed. An excluded cell is imputed. If a direct total was the sum of its "
    "parts, it moves with a correction and is not used after an exclusion. Any other direct total stays "
    "as given."
)

_BENCHMARKS = {
    "fit": "The direct estimates of the larger areas enter the fit. Totals are {totals}, "
    "and need not equal those direct estimates.",
    "none": "Totals are {totals}. Their own direct estimates play no part in the fit.",
    "exact": "Totals are {totals}. Estimates are adjusted to the input's own totals, and the squared "
    "adjustment is added to each variance.",
}
NEIGHBOURS = (
    "Each area also borrows from its neighbours, through a spatial effect (an intrinsic autoregression) "
    "whose size is learnt from the data."
)
_MEASURES = {
    COUNT: "Each figure is a count or an amount, zero or more",
    SHARE: "Each figure is a part of a known whole, which neither it nor its limits can exceed",
    MEAN: "Each figure is a mean. It may be negative, so it has a standard error but no CV",
}


def marks(release: Release) -> dict[str, str]:
    """What each mark beside a figure means."""
    limits = {"E": release.thresholds.caution_cv, "F": release.thresholds.suppress_cv}
    used = "".join(release.history["marks"].unique())
    meanings = {
        mark: meaning + (f" (CV above {100 * limits[mark]:g}%)" if mark in limits else "")
        for mark, meaning in MARKS.items()
        if (not release.measure.may_be_negative if mark in limits else mark in used)
    }
    return meanings | {MASK: "suppressed"}


def legend(release: Release) -> str:
    return "; ".join(f"{mark} {meaning}" for mark, meaning in marks(release).items()) + "."


def rates(release: Release) -> str:
    return (
        f"{release.rate_scale.definition.replace('offset', release.words.size)}."
        if release.measure.adds_up
        else ""
    )


def units(release: Release) -> str:
    """What the figures are in, where they are not plain counts or means."""
    scale = release.measure.scale
    if release.measure.adds_up or release.measure.may_be_negative:
        return ""
    points = "; errors and changes are in percentage points" if scale.is_percent else ""
    return f"{scale.definition}{points}."


def change_note(release: Release) -> str:
    draws = changes.JOINT if get_model(release.model).joint else changes.INDEPENDENT
    within_year = len(changes.spans(release.cells["period"])) > 1
    return f"{draws} {changes.NOT_ADJUSTED}" if within_year and not release.method else draws


def method(*releases: Release) -> list[tuple[str, str]]:
    """Topics, each with a paragraph. Where items differ, each text names those that it is of."""
    found: dict[str, dict[str, list[str]]] = {}
    for release in releases:
        for topic, text in _topics(release).items():
            found.setdefault(topic, {}).setdefault(text, []).append(release.item)
    return [
        (topic, text if len(items) == len(releases) else f"For {listed(items)}: {text}")
        for topic, texts in found.items()
        for text, items in texts.items()
        if text
    ]


def _topics(release: Release) -> dict[str, str]:
    run, model, measure = release.run, get_model(release.model), release.measure
    words = release.words
    unit = "whole numbers" if release.unit == 1 else f"multiples of {release.unit:,.12g}"
    topics = {"Model": f"{model.label}. {model.summary}"}
    if run.settings.neighbours and model.uses_neighbours:
        topics["Neighbours"] = NEIGHBOURS
    topics["Gain in precision"] = release.gain
    topics["Measure"] = f"{_MEASURES[measure.kind]}. {units(release)}".strip()
    topics["Estimates"] = (
        f"An estimate is the posterior mean of the true {'count' if measure.adds_up else measure.noun}, its "
        "standard error the posterior standard deviation, and its interval the central 90%. An imputed cell "
        "had no respondents."
    )
    if model.uses_variances:
        topics["Estimates"] = (
            "An estimate is the empirical best linear unbiased predictor, its standard error the root of its "
            "mean squared error, and its interval the central 90%. An imputed cell had no respondents."
        )
    topics["Totals"], subject = "There are none, since the input gives no sizes.", "A change"
    if release.has_totals:
        totals = f"means of their {words.areas}, weighted by {words.size}"
        if measure.adds_up:
            totals = f"sums of their {words.areas}"
        topics["Totals"] = _BENCHMARKS[run.settings.options.benchmark or model.default_benchmark].format(
            totals=totals
        )
        subject = f"A change, or a difference from {words.whole},"
    if run.total_industry:
        topics[capital(plural(words.industry))] = (
            f"{run.total_industry} is the {total_noun(measure)} of {'; '.join(run.parts)}. Its intervals "
            "come from their draws, which are taken as independent."
        )
    if ties := [*run.settings.identities, *run.settings.ratios]:
        topics["Data items"] = f"Each is fitted by itself, and these hold in every draw: {'; '.join(ties)}."
    if isinstance(run.settings.revise, int):
        topics["Revisions"] = (
            f"Only the newest {counted(run.settings.revise, 'period')}, and any whose input changed, may "
            "differ from the figures given before."
        )
    if (controls := run.settings.controls) and controls.rows:
        topics["Controls"] = (
            f"Every draw was adjusted to meet the published figures in {controls.name} (SHA-256 "
            f"{controls.sha256}), and the least certain cells moved most. The published figures are treated "
            "as exact, so the intervals leave out any sampling error in them."
        )
    rounding = f"Published figures are rounded to {unit}. Totals and changes come from unrounded figures."
    if measure.adds_up:
        topics["Rates"] = rates(release)
        both = f", over areas and over {plural(words.industry)}" if run.total_industry else ""
        rounding = (
            f"Published figures are {unit}, each rounded up or down so that parts add up to their "
            f"totals{both}. Rates and changes come from unrounded figures."
        )
    topics["Changes"] = (
        f"{subject} is significant where its 90% interval leaves out zero. No allowance is made for making "
        f"many comparisons. {change_note(release)}"
    )
    if release.method:
        topics["Seasons"] = account(release.cells.dropna(subset="seasons"))
    topics["Rounding"], rule = rounding, ""
    if release.suppress_unreliable and not measure.may_be_negative:
        rule = "Cells above the CV limit are suppressed, unless judged fit to publish. "
    topics["Suppression"] = (
        f"{rule}A suppressed cell still counts in its totals and annual averages, from which it can be "
        "worked out. Suppression withholds unreliable figures, but does not protect confidential ones."
    )
    topics["Edits"] = EDITS if len(release.edits) else ""
    topics["Sources"] = (
        "Savitsky, Gershunskaya and Crankshaw (2022), “Joint Point and Variance Estimation under a "
        "Hierarchical Bayesian model for Survey Count Data”, arXiv:2210.14366; Brown, Chambers, Heady and "
        "Heasman (2001)."
    )
    return topics


def heading(release: Release) -> list[str]:
    """What every page and sheet opens with."""
    return [SIMULATED, *release.notices] if release.run.simulated else release.notices


def about(release: Release) -> str:
    """What was measured, and by whom, as far as that is known."""
    words = release.words
    named = {"Indicator": words.indicator, "Unit": words.unit, "Source": words.source}
    return " ".join(f"{name}: {text.rstrip('.')}." for name, text in named.items() if text)


def record(release: Release) -> list[tuple[str, str]]:
    """What is needed to make the same figures again."""
    stored, survey = release.run.record, release.run.survey
    settings = {name: "default" if value is None else value for name, value in stored["settings"].items()}
    settings["models"] = " and ".join(settings["models"])
    rows = [
        (
            "Run",
            f"{release.run.name} ({release.run.state}), begun {stored['created'][:16].replace('T', ' ')} UTC",
        ),
        ("Input", f"{survey.name} (simulated)" if survey.simulated else survey.name),
        ("Input SHA-256", survey.sha256),
        ("Predictors", ", ".join(predictor.name for predictor in survey.predictors) or "none"),
        ("Settings", ", ".join(f"{name} {value}" for name, value in settings.items())),
        ("Seed", str(stored["seed"])),
        ("Engine", stored["engine"]),
        ("Versions", ", ".join(f"{name} {version}" for name, version in stored["versions"].items())),
        ("Thresholds", ", ".join(f"{name} {release.thresholds.text(name)}" for name in LABELS)),
        ("Written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by SAE Counts {__version__}"),
    ]
    if release.earlier:
        label, earlier_hash = (
            get_model(release.earlier_model).label,
            release.earlier.survey.sha256,
        )
        rows.append(("Revised from", f"{release.earlier.name}, {label}; input SHA-256 {earlier_hash}"))
    return rows
