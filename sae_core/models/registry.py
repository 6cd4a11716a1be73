"""Every model. The commands, the pages and the study offer what is listed here."""

from sae_core.errors import InputError
from sae_core.models.cs import CrossSectional
from sae_core.models.cs_fv import FixedVariance
from sae_core.models.cs_plus import CrossSectionalPlus
from sae_core.models.model import Model
from sae_core.models.mv import Multivariate
from sae_core.models.mv_plus import MultivariatePlus

_ALL = (CrossSectional(), FixedVariance(), Multivariate(), CrossSectionalPlus(), MultivariatePlus())
MODELS: dict[str, Model] = {model.name: model for model in _ALL}


def get_model(name: str) -> Model:
    if name not in MODELS:
        raise InputError(f"model is {name!r}, but must be one of {', '.join(MODELS)}.")
    return MODELS[name]
