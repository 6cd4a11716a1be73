"""Where the files that ship with the code are, in a checkout and in an installed wheel."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent

BUNDLE = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parent
STAN_DIR = BUNDLE / "stan"
DATA_DIR = BUNDLE / "data"
