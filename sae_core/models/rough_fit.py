"""A quick Fay-Herriot fit on the log scale. It gives anchors and starting points, and no reported figure."""

from dataclasses import dataclass

import numpy as np

_SPREADS = np.geomspace(0.02, 3.0, 30)
_RIDGE = 0.5


@dataclass(frozen=True, eq=False)
class RoughFit:
    beta: np.ndarray
    tau: float
    log_tau_spread: float
    weight: np.ndarray
    """The precision of each value about the regression; zero where there is no value."""
    residual: np.ndarray
    design: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, values: np.ndarray, precision: np.ndarray) -> "RoughFit":
        """Fit `values`, measured with `precision`, by profile likelihood over a grid of τ."""

        def fitted(tau: float) -> tuple[float, np.ndarray, np.ndarray]:
            weight = precision / (1 + precision * tau**2)
            beta = np.linalg.solve(_information(design, weight), design.T @ (weight * values))
            deviance = weight @ (values - design @ beta) ** 2 + np.log1p(precision * tau**2).sum()
            return deviance - 2 * np.log(tau), beta, weight

        tau = float(min(_SPREADS, key=lambda tau: fitted(tau)[0]))
        _, beta, weight = fitted(tau)
        spread = 1 / np.sqrt(1 + 2 * np.sum((tau**2 * weight) ** 2))
        return cls(beta, tau, spread, weight, values - design @ beta, design)

    def beta_precision(self, periods: int = 1) -> np.ndarray:
        """The precision of each coefficient, from the data of one of so many periods."""
        return 1 / np.diag(np.linalg.inv(_information(self.design, self.weight / periods)))

    def beta_by_period(self, time: np.ndarray, periods: int) -> np.ndarray:
        """(period, coefficient): one scoring step from the common fit towards each period's own."""
        score = np.zeros((periods, len(self.beta)))
        np.add.at(score, time, self.design * (self.weight * self.residual)[:, None])
        return self.beta + np.linalg.solve(_information(self.design, self.weight / periods), score.T).T


def _information(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return design.T @ (design * weight[:, None]) + _RIDGE * np.eye(design.shape[1])
