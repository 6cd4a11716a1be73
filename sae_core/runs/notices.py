"""What a run says about its fits, in words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from sae_core.survey.wording import counted

Entry = Mapping[str, Any]


def fit_name(entry: Entry) -> str:
    return ", ".join(filter(None, map(entry.get, ("model", "item", "industry", "period"))))


def some_of(names: Sequence[str], separator: str = ", ", most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


def unconverged(entries: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry["state"] == "done" and not entry["converged"]]


def tally(entries: Sequence[Entry]) -> str:
    """Such as "60 fits: 58 converged, 1 did not converge, 1 failed"."""
    states = [entry["state"] for entry in entries]
    poor = len(unconverged(entries))
    parts = {
        "converged": states.count("done") - poor,
        "did not converge": poor,
        "failed": states.count("failed"),
        "not yet made": states.count("pending"),
    }
    told = ", ".join(f"{number:,} {what}" for what, number in parts.items() if number)
    return f"{counted(len(entries), 'fit')} ({told})"


def fit_warnings(entries: Sequence[Entry]) -> list[str]:
    """Failures, then fits that did not converge, then the rest. What several fits share is said once."""
    fits_of: dict[str, list[str]] = defaultdict(list)
    for entry in entries:
        if entry["state"] == "failed":
            fits_of[f"failed: {entry['error']}"].append(fit_name(entry))
    for entry in sorted(entries, key=lambda entry: bool(entry.get("converged"))):
        for warning in entry["warnings"]:
            fits_of[warning].append(fit_name(entry))
    return [f"{_which(names)}: {message}" for message, names in fits_of.items()]


def _which(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{len(names):,} fits ({some_of(names, '; ', most=3)})"


def constants(tables: Mapping[str, Sequence[Entry]]) -> list[str]:
    """The lines of a table of the priors. Models that share a row have it once."""
    rows = {row["name"]: row for table in tables.values() for row in table}
    if not rows:
        return []
    width = max(map(len, rows))
    lines = []
    for name, row in rows.items():
        mark = "*" if row["replaced"] else " "
        lines.append(f"{mark} {name:{width}} {row['centre']:>7g} {row['spread']:>6g}  {row['meaning']}")
    return [
        "Priors, each with its centre and spread. --prior replaces one, and * marks those replaced:",
        *lines,
    ]
