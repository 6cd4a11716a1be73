"""`control`: a finished run in, a copy with another total or other controls out. Nothing is fitted."""

import os
from pathlib import Path

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.runs import folder
from sae_core.runs.controls import with_totals_chosen
from sae_core.runs.finishing import finish
from sae_core.runs.plan import check_totals
from sae_core.runs.record import RECORD
from sae_core.runs.run import Run, open_run
from sae_core.survey.files.sources import Source


def control(
    run: Run | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    controls: Source | None = None,
    controls_span: str | None = None,
    all_industries: str | None = None,
    name: str | None = None,
) -> Run:
    """Copy a finished run, adding a total over industries or published totals to be met exactly.

    Nothing is fitted again, and the original run is not changed. An option that is left out keeps the value
    that it has in the original, and ``"none"`` drops it. The two runs share their decisions and edits.

    Parameters
    ----------
    run : Run or path
        A finished run, made by any version of SAE Counts.
    out : path
        A new or empty folder for the copy.
    controls : path or DataFrame, optional
        Published totals, with the columns ``domain`` and ``estimate``, and ``period`` and ``industry`` where
        the run has several.
    controls_span : {"sum", "mean"}, optional
        Whether a control for a year is the sum or the mean of its months or quarters.
    all_industries : str, optional
        The label under which to report the total over industries.
    name : str, optional
        The copy's name in the dashboard. The default is the folder's name.

    Returns
    -------
    Run
        The copy.

    Examples
    --------
    >>> import pandas as pd
    >>> run = sae.fit(sae.read_survey("one-month"), "auto", out="runs/june", quiet=True)
    >>> published = pd.DataFrame({"domain": ["Nation"], "estimate": [250_000]})
    >>> controlled = sae.control(run, out="runs/june-controlled", controls=published)
    >>> controlled.estimates.query("level == 'nation'")["estimate"].round().tolist()
    [250000.0]
    """
    run, path = open_run(run).whole, Path(out).expanduser().absolute()
    if controls is None and all_industries is None and controls_span is None:
        raise InputError("There is nothing to change: give controls, a label for all industries, or both.")
    if not run.finished or run.estimates.empty:
        raise InputError(f"{run.name} is {run.state}, but must be a finished run with estimates.")
    if run.packed and run.settings.controls:
        raise InputError(f"{run.name} is a controlled copy of the example. Start from the example itself.")
    if path.exists() and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{path} is already there. Choose a new or empty folder.")
    survey = run.survey
    settings = with_totals_chosen(run.settings, survey, all_industries, controls, controls_span)
    foreseen = check_totals(survey, settings)
    fits = [entry for entry in run.record["fits"] if entry["industry"] != settings.all_industries]
    if run.packed and len(fits) < len(run.record["fits"]):
        raise InputError(
            f"{settings.all_industries} is one of the example's industries. Choose another label."
        )
    record = run.record.copy()
    settings.write_to(record)
    record.update({"id": folder.new_id(), "name": name or path.name, "created": folder.timestamp()})
    record.update({"earlier": [], "line": run.ledger.line_through})
    record["fits"] = [entry | {"reused": entry["state"] == "done"} for entry in fits]
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists():
        path.rmdir()
    with atomic.replacing(path) as draft:
        folder.copy_run(run.path, draft, without=(*folder.TABLES, folder.CONTROLLED))
        if run.packed:
            cells, parameters = (folder.read_parquet(run.path / one).to_pandas() for one in folder.TABLES[1:])
        else:
            cells, parameters = (folder.gather(draft, fits, one) for one in folder.TABLES[1:])
        cells = finish(draft, cells.query("fit != ''"), survey, record, foreseen)
        folder.write_tables(draft, cells, parameters, survey)
        standing = [warning for warning in run.warnings if warning not in run.final_warnings]
        record["warnings"] = record["final"].get("warnings", []) + standing
        atomic.write_json(draft / RECORD, record)
        run.ledger.hand_to(draft, path)
    return Run(path)
