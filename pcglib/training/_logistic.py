"""Logistic regression, plain or on one layer of tanh units."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from pcglib.types import Floats


def fit(inputs: Floats, answers: NDArray[np.bool_], weight: Floats, penalty: float = 0.0) -> Floats:
    """Return the coefficients that minimise the weighted log loss plus `penalty` times their squares."""
    sign = np.where(answers, 1, -1)

    def loss(theta: Floats) -> tuple[float, Floats]:
        margin = sign * (inputs @ theta)
        value, slope = -weight @ log_expit(margin), -(weight * sign * expit(-margin)) @ inputs
        return value + penalty * theta @ theta, slope + 2 * penalty * theta

    return minimize(loss, np.zeros(inputs.shape[1]), jac=True).x.round(5)


def fit_layer(
    inputs: Floats, answers: NDArray[np.bool_], weight: Floats, units: int, penalty: float, seed: int
) -> dict[str, Floats]:
    """Return the weights of `tanh(inputs @ hidden) @ output`, as log odds. The last input must be a one."""
    centre, spread = np.r_[inputs.mean(axis=0)[:-1], 0], np.r_[inputs.std(axis=0)[:-1], 1]
    scaled, sign = ((inputs - centre) / spread).astype("f4"), np.where(answers, 1, -1)

    def loss(theta: Floats) -> tuple[float, Floats]:
        hidden, output = theta[units:].reshape(-1, units).astype("f4"), theta[:units]
        activity = np.tanh(scaled @ hidden)
        margin = sign * (activity @ output)
        error = -weight * sign * expit(-margin)
        back = (np.outer(error, output) * (1 - activity**2)).astype("f4")
        slope = np.r_[error @ activity, (scaled.T @ back).ravel()]
        return -weight @ log_expit(margin) + penalty * theta @ theta, slope + 2 * penalty * theta

    start = np.random.default_rng(seed).normal(0, 0.1, units * (inputs.shape[1] + 1))
    theta = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 400}).x
    hidden = theta[units:].reshape(-1, units) / spread[:, None]
    hidden[-1] -= centre @ hidden
    return {"hidden": hidden, "output": theta[:units]}
