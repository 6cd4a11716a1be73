"""`python -m sae_core` is the `sae` command, for machines where scripts are not on the path."""

import sys

from sae_core.cli import main

sys.exit(main())
