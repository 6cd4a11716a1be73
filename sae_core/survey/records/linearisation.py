"""The variance of a weighted total under stratified sampling of clusters, in one stage or several.

Each stratum h of each stage adds

    (1 − f) · n / (n − 1) · Σ (t − mean t)²

where t is an area's total in each of the stratum's n sampled clusters, and f the share of clusters that was
sampled. A cluster with no respondent in the area has t = 0 and still counts, so strata may cross areas.
A later stage's strata are the clusters of the stage before, and its terms are scaled by the earlier f's.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Stage:
    cluster: np.ndarray
    """Each record's cluster, numbered from 0 across all strata."""
    stratum: np.ndarray
    """Each cluster's stratum, numbered from 0."""
    factor: np.ndarray
    """For each stratum, 1 − f times the f's of earlier stages."""

    @property
    def sampled(self) -> np.ndarray:
        return np.bincount(self.stratum)

    @property
    def lone(self) -> np.ndarray:
        """The strata whose one cluster was drawn from several, so that their variance cannot be seen."""
        return (self.sampled == 1) & (self.factor > 0)


@dataclass(frozen=True, eq=False)
class Stages:
    stages: list[Stage]
    lone_clusters: str

    def variance(self, records: np.ndarray, area: np.ndarray, scores: np.ndarray, areas: int) -> np.ndarray:
        """Of each area's total of `scores`. `records` are the positions that the scores belong to."""
        variance = np.zeros(areas)
        for stage in self.stages:
            variance += self._of_stage(stage, stage.cluster[records], area, scores, areas)
        return variance

    def _of_stage(
        self, stage: Stage, cluster: np.ndarray, area: np.ndarray, scores: np.ndarray, areas: int
    ) -> np.ndarray:
        # Only the pairs that occur are formed, so the work does not grow with the number of areas.
        part, area, cluster = pairs(area, cluster)
        totals = np.bincount(part, scores)
        cell, area, stratum = pairs(area, stage.stratum[cluster])
        n, lone = stage.sampled[stratum], stage.lone[stratum]
        # A lone cluster is centred on the mean of all the clusters in the area's strata, as R's survey does.
        sums = np.bincount(cell, totals)
        mean = sums / n
        if stage is self.stages[0]:
            mean = np.where(lone, np.bincount(area, sums)[area] / np.bincount(area, n)[area], mean)
        squares = np.bincount(cell, (totals - mean[cell]) ** 2) + (n - np.bincount(cell)) * mean**2
        terms = stage.factor[stratum] * n / np.maximum(n - 1, 1) * squares
        if self.lone_clusters == "adjust":
            return np.bincount(area, terms, areas)
        variance = np.bincount(area, terms * ~lone, areas)
        if self.lone_clusters == "average" and stage is self.stages[0]:
            others = np.bincount(area, ~lone, areas)
            return variance * np.bincount(area, minlength=areas) / np.where(others > 0, others, np.nan)
        return variance


def pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two codes as one, numbered from 0 as they appear, and the two parts of each distinct pair."""
    width = int(second.max(initial=0)) + 1
    codes, distinct = pd.factorize(first.astype(np.int64) * width + second)
    return codes, distinct // width, distinct % width
