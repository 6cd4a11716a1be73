"""How far to trust a model's intervals, with the stored studies' figures as evidence."""

from sae_core.study import populations
from sae_core.study.baselines import BASELINES
from sae_core.study.summary import DOMAINS, TOTALS, stored_summaries
from sae_core.survey.wording import counted


def coverage_note(model: str) -> str:
    """How often the model's intervals held the truth in real populations; empty if no stored study has it."""
    studies = populations.real(stored_summaries())
    domains, totals = (populations.pooled(studies, model, "coverage", group) for group in (DOMAINS, TOTALS))
    if domains is None or model in BASELINES:  # The baseline's settings are not the model's defaults.
        return ""
    of_totals = "" if totals is None else f" and {totals['coverage']:.0%} for totals"
    sources = counted(int(domains["populations"]), "real population")
    return (
        f"In samples from {sources}, its 90% intervals held the truth "
        f"{domains['coverage']:.0%} of the time for small areas{of_totals}."
    )
