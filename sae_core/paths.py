"""Where the files that ship with the code are, in a checkout and in an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

BUNDLE = _PACKAGE / "_bundle" if (_PACKAGE / "_bundle").is_dir() else _PACKAGE.parent
STAN_DIR = BUNDLE / "stan"
DATA_DIR = BUNDLE / "data"
