"""What a worker does: make one fit, and return its summary and the files of its folder."""

from collections.abc import Callable
from dataclasses import asdict

import pandas as pd

from sae_core.engines import get_engine
from sae_core.errors import FitError
from sae_core.models.registry import get_model
from sae_core.models.solve import solve
from sae_core.runs import folder
from sae_core.runs.draws_file import draws_bytes
from sae_core.runs.plan import PlannedFit, code_version


def make_fit(fit: PlannedFit, progress: Callable[[float], None]) -> tuple[folder.Record, dict[str, bytes]]:
    settings = fit.settings
    if code_version(fit.model, settings.engine) != fit.code:
        raise FitError(f"its worker has another version of SAE Counts or of {settings.engine}.")
    result = solve(
        fit.problem,
        get_model(fit.model),
        options=settings.options,
        sampler=settings.sampler,
        engine=get_engine(settings.engine),
        seed=fit.seed,
        threads=fit.threads,
        progress=progress,
    )
    identity = {"model": fit.model, "industry": fit.problem.industry, "period": fit.problem.period}
    estimates = result.estimates.reset_index(drop=True).assign(converged=result.diagnostics.converged)
    cells = pd.concat([estimates, result.cells.reset_index(drop=True)], axis=1).assign(fit=fit.key)
    summary = {"seconds": result.seconds, **asdict(result.diagnostics), "warnings": result.warnings}
    return summary, {
        folder.CELLS: folder.parquet_bytes(cells),
        folder.PARAMETERS: folder.parquet_bytes(result.parameters.assign(fit=fit.key)),
        folder.DRAWS: draws_bytes(result, {**identity, "simulated": int(fit.simulated)}),
    }
