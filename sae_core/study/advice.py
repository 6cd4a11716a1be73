"""Which model to use, and how far to trust its intervals, with the stored studies' figures as evidence."""

from sae_core.models.registry import choose_model
from sae_core.study import populations
from sae_core.study.names import SET_ASIDE
from sae_core.study.replicate import method_label
from sae_core.study.summary import DOMAINS, TOTALS, stored_summaries
from sae_core.survey.types import Survey


def recommend(survey: Survey) -> tuple[str, str]:
    """The model that `auto` chooses for the survey, and why, in plain text."""
    model, reason = choose_model(survey)
    return model, f"{reason} {_evidence(model)}".strip()


def coverage_note(model: str) -> str:
    """How often the model's intervals held the truth in real populations; empty if no stored study has it."""
    studies = populations.real(stored_summaries())
    domains, totals = (populations.pooled(studies, model, "coverage", group) for group in (DOMAINS, TOTALS))
    if domains is None:
        return ""
    of_totals = "" if totals is None else f" and {totals['coverage']:.0%} for totals"
    return (
        f"In samples from {_populations(domains['populations'])}, its 90% intervals held the truth "
        f"{domains['coverage']:.0%} of the time for domains{of_totals}."
    )


def _evidence(model: str) -> str:
    """From the populations for which `auto` chooses the model: those set aside, if any were scored."""
    for group, words in ((SET_ASIDE, "that it was not tuned on"), (None, "that it was tuned on")):
        studies = [
            one for one in populations.real(stored_summaries(), group) if one.record.get("auto") == model
        ]
        direct, best = (populations.pooled(studies, model, measure) for measure in ("ratio", "ratio_best"))
        if direct is not None and best is not None:
            return (
                f"In samples from {_populations(best['populations'])} {words}, the error of "
                f"{method_label(model)} in the domains was {_lower(direct['ratio'])} the direct estimate's, "
                f"and {_lower(best['ratio_best'])} that of the best simple method."
            )
    return ""


def _lower(ratio: float) -> str:
    return f"{abs(1 - ratio):.0%} {'below' if ratio <= 1 else 'above'}"


def _populations(count: float) -> str:
    return "one real population" if count == 1 else f"{count:.0f} real populations"
