# FORWARDER
from sae_core.models.options import BENCHMARKS, ModelOptions
from sae_core.models.results import ESTIMATE_COLUMNS, FitResult
from sae_core.sampling.convergence import Diagnostics
from sae_core.sampling.settings import SamplerSettings

__all__ = ["BENCHMARKS", "ESTIMATE_COLUMNS", "Diagnostics", "FitResult", "ModelOptions", "SamplerSettings"]
