"""Making a new run folder, or making sure that an old one holds the very same run."""

import hashlib
import platform
from contextlib import suppress
from pathlib import Path

import numpy as np

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.job import JOB
from sae_core.models.registry import get_model
from sae_core.runs import folder
from sae_core.runs.ledger.core import keep_edits
from sae_core.runs.plan import Plan, PlannedFit, problems_of
from sae_core.runs.record import FORMAT, RECORD, Damaged, Entry, Record, editing_record, read_record
from sae_core.runs.run import Run
from sae_core.sampling.engines import get_engine
from sae_core.survey import load_survey, save_survey
from sae_core.survey.edit import CORRECT, EXCLUDE
from sae_core.survey.wording import counted
from sae_core.version import __version__

_LITTER = (JOB, ".DS_Store", "Thumbs.db", "desktop.ini")


def check_destination(path: Path, plan: Plan) -> None:
    """Raise InputError, having changed nothing, unless the folder is new, empty or this same run."""
    if plan.after and path.resolve() == plan.after.path.resolve():
        raise InputError(f"{path} is the earlier run, which is never changed. Choose a new folder.")
    if (path / RECORD).exists() or all((path / name).is_dir() for name in (folder.FITS, folder.INPUT)):
        if difference := _difference(path, plan):
            raise InputError(
                f"{path} holds a different run: {difference}. Choose a new folder. "
                "If it is beside this one, the fits that have not changed are reused."
            )
    elif path.is_dir():
        names = (entry.name for entry in path.iterdir())
        if others := sorted(name for name in names if not name.startswith((*_LITTER, atomic.UNFINISHED))):
            raise InputError(f"{path} holds other files, such as {others[0]}. Choose a new or empty folder.")
    elif path.exists():
        raise InputError(f"{path} is a file, but a run needs a new or empty folder.")


def refuse_to_overwrite(out: Path, run: Run) -> None:
    """Raise InputError if a file that is to be written from a run is its input, or one of its own."""
    if any(out.resolve().is_relative_to(run.path.resolve() / own) for own in folder.RUN_FILES):
        raise InputError(f"--out is {out}, which is one of the run's own files. Choose another name.")
    if out.is_file() and hashlib.sha256(out.read_bytes()).hexdigest() == run.survey.sha256:
        raise InputError(f"--out is {out}, which is the run's input. Choose another name.")


def set_up(path: Path, plan: Plan, name: str, final_path: Path | None = None) -> None:
    """Write whichever of the record and the input is missing. The caller has claimed the folder.

    A draft that will become a run of the workspace has that `final_path`, whose name is its id.
    """
    check_destination(path, plan)
    # The record goes first: it is what marks the folder as ours to resume.
    if _stored(path) is None:
        atomic.write_json(
            path / RECORD, _new_record(plan, name, final_path.name if final_path else folder.new_id())
        )
    elif read_record(path)["labels"] != plan.settings.labels:
        with editing_record(path) as record:
            record["labels"] = plan.settings.labels
    if (path / folder.INPUT).exists():
        return
    for left_over in (*folder.LEDGER, folder.BEFORE):  # Of an attempt that was killed.
        atomic.remove(path / left_over)
    if plan.source:
        plan.source.ledger.hand_to(path, final_path or path)
        for kept in (folder.SHAPES, folder.GROUPS):
            with suppress(FileNotFoundError):
                atomic.write_bytes(path / kept, (plan.source.path / kept).read_bytes())
    if plan.after:
        folder.keep_estimates(plan.after.path, path / folder.BEFORE)
    keep_edits(path, plan.survey)
    with atomic.replacing(path / folder.INPUT) as draft:
        draft.mkdir()
        save_survey(plan.survey, draft)


def supersede(path: Path, plan: Plan) -> str:
    """Where other code began the run, set its fits aside, so that no table mixes two sets of equations.

    Returns what was done, if anything. The caller has claimed the folder, and checked that it is this run.
    """
    keys, message = {fit.key for fit in plan.fits}, ""
    old = read_record(path)
    if stale := [entry for entry in folder.current_fits(path, old["fits"]) if entry["key"] not in keys]:
        earlier = old["earlier"]
        if finished := [entry for entry in stale if entry["state"] == "done"]:
            home = f"{folder.EARLIER}/{len(earlier) + 1}"
            folder.copy_run(path, path / home)
            message = (
                f"This run had {counted(len(finished), 'finished fit')} from another version of the "
                "models or the engine, whose results may differ. None is mixed with this version's: each is "
                f"made again. The run as it stood is kept in its folder {home}. Review decisions still stand."
            )
            earlier = [*earlier, {"path": home, "until": folder.timestamp(), "warning": message}]
        new = _new_record(plan, "", "")
        with editing_record(path) as record:
            record.update({"state": "running", "seconds": 0.0, "earlier": earlier, "fits": new["fits"]})
            record.update({"versions": new["versions"], "constants": new["constants"]})
    # After the record, and at every sitting, so that a kill at any point leaves a run that resumes.
    left_over = [home for home in (path / folder.FITS).glob("[!.]*") if home.name not in keys]
    if left_over and read_record(path)["earlier"]:
        atomic.remove_together([*(path / name for name in folder.TABLES), *left_over])
    return message


def pending_entry(fit: PlannedFit) -> Entry:
    return {
        **fit.identity,
        "state": "pending",
        "error": "",
        **dict.fromkeys(("seconds", "converged", "max_rhat", "min_ess", "divergences")),
        "warnings": list(fit.warnings),
        "reused": False,
        "seed": fit.seed,
        "key": fit.key,
        "origin": fit.origin,
    }


def _stored(path: Path) -> Record | None:
    """None where the record is missing or damaged, and so is to be made again."""
    with suppress(Damaged):
        return read_record(path) if (path / RECORD).exists() else None
    return None


def _new_record(plan: Plan, name: str, run_id: str) -> Record:
    survey, settings = plan.survey, plan.settings
    line = plan.source.ledger.line_through if plan.source else []
    constants = {model: get_model(model).constants(settings.options) for model in settings.models}
    return {
        "format": FORMAT,
        "id": run_id,
        "name": name,
        "state": "running",
        "error": "",
        "created": folder.timestamp(),
        "seconds": 0.0,
        **settings.to_record(),
        "constants": {model: table for model, table in constants.items() if table},
        "versions": {
            "sae-counts": __version__,
            settings.engine: get_engine(settings.engine).version(),
            "python": platform.python_version(),
            "numpy": np.__version__,
        },
        "input": {
            "name": survey.name,
            "sha256": survey.sha256,
            "simulated": survey.simulated,
            "measure": survey.measure.kind,
            "per": survey.measure.per,
            "levels": list(survey.levels[1:-1]),
            "rows": len(survey.table),
            "edits": [
                one.gist | {"state": one.state} for one in survey.edits if one.action in (CORRECT, EXCLUDE)
            ],
            "predictors": [predictor.name for predictor in survey.predictors],
        },
        "warnings": plan.warnings,
        "earlier": [],
        "after": line[-1] if plan.after else None,
        "line": line,
        "fits": [pending_entry(fit) for fit in plan.fits],
        "final": {},
    }


def _difference(path: Path, plan: Plan) -> str:
    """How the stored run differs from the planned one; empty if it does not."""
    record, planned = _stored(path), _new_record(plan, "", "")
    if record is None:
        if not (path / folder.INPUT).exists():
            read_record(path)  # With no input either, nothing shows that the folder is ours.
        return _other_input(path, plan)
    if "pack" in record:
        return "it is the packed example"
    old, new = map(_choices, (record, planned))
    changes = [
        f"{name} {old.get(name)}, not {new.get(name)}" for name in new | old if old.get(name) != new.get(name)
    ]
    if changes:
        return f"it has {'; '.join(changes)}".replace("None", "the default").replace("'", "")
    if record["input"]["sha256"] != plan.survey.sha256:
        return f"its input, {record['input']['name']}, had other contents"
    if record.get("controls") != planned.get("controls"):
        return f"its controls, {old['controls']}, had other contents"
    if record.get("neighbours", {}).get("pairs") != planned.get("neighbours", {}).get("pairs"):
        return f"its neighbours, {old['neighbours']}, had other pairs"
    if plan.after and not (record["after"] and record["after"]["id"] == plan.after.record["id"]):
        return f"it does not follow {plan.after.name}"
    if record["input"]["edits"] != planned["input"]["edits"]:
        return "it has other edits"

    def same(*names: str) -> bool:
        stored, wanted = ({tuple(map(fit.get, names)) for fit in each["fits"]} for each in (record, planned))
        return stored == wanted

    if not same("item", "industry", "period"):
        return "it covers other industries or periods, or other data items"
    return "" if same("key") or not (path / folder.INPUT).exists() else _other_input(path, plan)


def _choices(record: Record) -> dict[str, object]:
    given = record["input"]
    return (
        record["settings"]
        | {"models": sorted(record["settings"]["models"]), "seed": record["seed"], "engine": record["engine"]}
        | {"predictors": given["predictors"], "measure": given["measure"]}
        | {"per": given["per"], "levels": given["levels"]}
    )


def _other_input(path: Path, plan: Plan) -> str:
    before = problems_of(load_survey(path / folder.INPUT), plan.settings)
    same = {one.fingerprint() for *_, one in before} == {fit.problem.fingerprint() for fit in plan.fits}
    return "" if same else "it read its input differently"
