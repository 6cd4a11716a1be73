"""What the first chart waits for, loaded while the browser is still fetching the page."""

import contextlib
import threading

from sae_core.errors import SaeError


def _load() -> None:
    from sae_core.charts.series import series_chart
    from sae_core.estimates import on_scale, where
    from sae_core.runs import example_run

    with contextlib.suppress(SaeError, OSError):  # the page will meet the same error, and show it
        run = example_run()
        first, scale = run.estimates.iloc[0], run.survey.measure.scale
        cells = where(run.estimates, **first[["model", "industry", "level", "domain"]])
        # Plotly loads each part of a figure when it is first used.
        series_chart(on_scale(cells, scale), first["model"], scale, "").to_json()


_THREAD = threading.Thread(target=_load, name="preload", daemon=True)


def start() -> None:
    if _THREAD.ident is None:
        _THREAD.start()


def wait() -> None:
    """Call this before importing anything heavy: two threads that import one package can deadlock."""
    if _THREAD.is_alive():
        _THREAD.join()
