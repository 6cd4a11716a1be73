"""The results of 200 replicates in Savitsky, Gershunskaya and Crankshaw, to set beside ours."""

import numpy as np
import pandas as pd

from sae_core.study.summary import DOMAINS, NATION, REGIONS

REPLICATES = 200
_METHODS = ("direct", "cs-fv", "cs")
# Respondents, times sampled, then bias and RMSE for each of the methods.
_ROWS = {
    "Type 1": (31.7, 200, (1_494, 983, -39), (83_126, 67_157, 62_370)),
    "Type 2": (24.6, 200, (-365, -1_096, -604), (64_401, 47_732, 43_006)),
    "Type 3": (16.4, 200, (-617, -1_058, -973), (49_855, 39_159, 30_334)),
    "Type 4": (8.1, 199.8, (-440, 369, 95), (35_176, 29_636, 16_679)),
    "Type 5": (1.5, 111.7, (9, 1_390, 129), (6_445, 5_385, 2_014)),
    DOMAINS: (np.nan, 182.3, (17, -6, -318), (56_990, 44_967, 39_022)),
    "Region 1": (163, 200, (11_838, 9_011, 9_381), (173_344, 138_994, 121_371)),
    "Region 2": (163, 200, (4_301, 7_326, -304), (175_199, 147_740, 128_409)),
    "Region 3": (163, 200, (6, -4_864, -3_085), (204_108, 157_705, 143_692)),
    "Region 4": (163, 200, (-14_651, -11_566, -20_781), (256_677, 213_853, 196_755)),
    REGIONS: (np.nan, 200, (373, -23, -3_697), (205_113, 167_145, 150_483)),
    NATION: (817, 200, (1_494, -93, -14_789), (403_256, 360_231, 358_282)),
}

PUBLISHED = pd.DataFrame(
    [
        (group, method, respondents, sampled / REPLICATES, bias, rmse, rmse / rmses[0])
        for group, (respondents, sampled, biases, rmses) in _ROWS.items()
        for method, bias, rmse in zip(_METHODS, biases, rmses, strict=True)
    ],
    columns=["group", "method", "respondents", "share_sampled", "bias", "rmse", "ratio"],
)
