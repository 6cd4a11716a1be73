"""Where the files that ship with the code are, in a checkout and in an installed wheel; and the workspace."""

import os
from pathlib import Path

from platformdirs import user_data_path

PACKAGE = Path(__file__).resolve().parent

BUNDLE = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parent
STAN_DIR = BUNDLE / "stan"
DATA_DIR = BUNDLE / "data"


def workspace_folder(chosen: str | os.PathLike[str] | None = None) -> Path:
    chosen = chosen or os.environ.get("SAE_WORKSPACE") or user_data_path("sae-counts", appauthor=False)
    return Path(chosen).expanduser().absolute()
