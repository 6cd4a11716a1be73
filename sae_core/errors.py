"""The errors a user can cause. Their text is fit to show as it is."""


class SaeError(Exception):
    """Base of every error that is reported without a traceback."""


class InputError(SaeError, ValueError):
    """A table, option or folder that cannot be used. Commands exit with status 2."""


class FitError(SaeError):
    """One fit cannot be made. The other fits of its run go on."""


class Cancelled(SaeError):
    """Someone else asked a run or a study to stop. What it had finished is kept."""
