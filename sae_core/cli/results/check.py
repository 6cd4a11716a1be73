"""`sae check`: the publication checks, and the flags that need a look."""

import argparse
import textwrap
import warnings
from typing import TYPE_CHECKING

from sae_core.cli.arguments import whole_number
from sae_core.cli.results import options

if TYPE_CHECKING:
    import pandas as pd

HELP = "run the publication checks, and list what needs a look"

_WIDTH = 110
_MOST_EDITS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_review_arguments(parser)
    parser.add_argument(
        "--top", type=whole_number(0), default=10, metavar="N", help="flags to list (default: 10)"
    )
    parser.add_argument(
        "--all", action="store_true", help="print passed checks too, even for several models or industries"
    )


def run(args: argparse.Namespace) -> int:
    from sae_core.models.registry import get_model
    from sae_core.release import answers
    from sae_core.review.cells import place
    from sae_core.review.of_run import models_of

    checked, choices = options.run_at(args.run), options.keywords(args)
    with warnings.catch_warnings(action="ignore"):  # They are the notices, which belong in the output.
        releases = answers.releases(checked, choices.pop("model") or models_of(checked), **choices)
    _say(f"{checked.name} (simulated data)" if checked.simulated else checked.name)
    for notice in releases[0].notices:
        _say(notice)
    _print_edits(answers.stacked(list({one.item: one for one in releases}.values()), lambda one: one.edits))
    alone = len(releases) == len(releases[0].industries or checked.industries) == 1
    for release in releases:
        label = place(get_model(release.model).label, release.item)
        _print_checks(release.checks, label, everything=args.all or alone)
        if release.gain:
            print()
            _say(f"{label}: {release.gain}")
        _print_flags(release.flags, label, args.top)
    failed = sum(release.tally[1] for release in releases)
    print(f"\n{failed} {'check' if failed == 1 else 'checks'} failed." if failed else "\nNo check failed.")
    return 1 if failed else 0


def _print_edits(edits: "pd.DataFrame") -> None:
    from sae_core.review.cells import place

    if len(edits):
        print("\nEdits, and the direct totals above them:")
    for edit in edits.head(_MOST_EDITS).itertuples():
        cell = place(edit.domain, edit.period, edit.industry, getattr(edit, "item", ""))
        _say(f"{cell}. {edit.summary} {edit.signature}", "  ")
    if len(edits) > _MOST_EDITS:
        print(f"  The report has {len(edits) - _MOST_EDITS:,} more.")


def _print_checks(checks: "pd.DataFrame", model: str, *, everything: bool) -> None:
    from sae_core.review.cells import place
    from sae_core.review.grading import GRADES

    print()
    for industry, own in checks.groupby("industry", sort=False):
        counts = own["grade"].value_counts()
        tally = ", ".join(f"{counts[grade]} {grade}" for grade in GRADES if grade in counts)
        _say(f"{place(model, str(industry))}: {tally}")
        for check in own.itertuples():
            concern = check.grade in GRADES[:2]
            if concern or everything:
                grade = check.grade.upper() if concern else check.grade
                limits = f" [{check.threshold}]" if check.threshold else ""
                _say(
                    f"{check.finding}{limits} {check.advice if concern else ''}",
                    f"  {grade:8}{check.check:24} ",
                )


def _print_flags(flags: "pd.DataFrame", model: str, top: int) -> None:
    from sae_core.areas import labelled
    from sae_core.review.cells import place
    from sae_core.review.flags import KINDS

    listed = flags[flags["needs_look"]]
    waiting = listed[listed["decision"] == "open"]
    decided = f" ({len(listed) - len(waiting):,} more are decided)" if len(waiting) < len(listed) else ""
    print(f"\n{model}, flags that need a look: {len(waiting):,}{decided}")
    for rank, flag in enumerate(labelled(waiting.head(top)).itertuples(), 1):
        cell = place(flag.domain, flag.period, flag.industry)
        _say(f"{cell}. {flag.detail}", f"{rank:4}. {KINDS[flag.flag].label:20}")
    others = flags.loc[~flags["needs_look"], "flag"].value_counts()
    if len(others):
        counts = [f"{kind.label.lower()} {others[name]:,}" for name, kind in KINDS.items() if name in others]
        print(f"  Also: {'; '.join(counts)}.")


def _say(text: str, lead: str = "") -> None:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    print(
        textwrap.fill(
            printable, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
        )
    )
