"""Least squares with a line and a few tanh neurons, every weight of which is fitted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranndy.method.network import Layer

_CANDIDATES = 128  # for each new neuron
_MOST_STEPS = 40
_LEAST_GAIN = 2e-3  # a step that lowers the loss by a smaller share ends the fit
_DAMPING_RANGE = 1e-12, 1e4  # beyond it, a step is Newton's own, or is too short to matter


class Problem(NamedTuple):
    z: np.ndarray  # (m, d), standardized
    target: np.ndarray
    weights: np.ndarray  # of the residuals; their squares add up to about 1
    ridge: float


@dataclass(frozen=True)
class Shallow:
    """[1, z, tanh([1, z] @ inner)] @ outer"""

    inner: np.ndarray  # (1 + d, neurons)
    outer: np.ndarray  # (1 + d + neurons,)

    @classmethod
    def zero(cls, n_inputs: int) -> "Shallow":
        return cls(np.zeros((1 + n_inputs, 0)), np.zeros(1 + n_inputs))

    @property
    def n_neurons(self) -> int:
        return self.inner.shape[1]

    def layer(self) -> Layer:
        return Layer(self.inner[1:], self.inner[0], "tanh")

    def functions(self, z: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(z)), z, np.tanh(z @ self.inner[1:] + self.inner[0])])

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.functions(z) @ self.outer


def _solved(inner: np.ndarray, problem: Problem) -> tuple[Shallow, np.ndarray, np.ndarray, float]:
    """The best outer weights for these neurons, with its weighted functions, residual and loss."""
    functions = Shallow(inner, np.empty(0)).functions(problem.z) * problem.weights[:, None]
    target = problem.target * problem.weights
    gram = functions.T @ functions + problem.ridge * np.eye(functions.shape[1])
    outer = np.linalg.solve(gram, functions.T @ target)
    residual = target - functions @ outer
    loss = residual @ residual + problem.ridge * (outer @ outer + np.sum(inner**2))
    return Shallow(inner, outer), functions, residual, float(loss)


def grown(fit: Shallow, problem: Problem, count: int, rng: np.random.Generator) -> Shallow:
    """With `count` neurons. Each new one is the best of some that rise where the error is."""
    z, size = problem.z, (_CANDIDATES,)
    fit, functions, residual, _ = _solved(fit.inner, problem)
    while fit.n_neurons < count:
        odds = residual**2 + np.finfo(float).tiny
        centres = z[rng.choice(len(z), size, p=odds / odds.sum())]
        directions = z[rng.choice(len(z), size)] - centres
        spread = (z @ directions.T).std(axis=0)
        directions *= (2 ** rng.uniform(-1, 2, size) / np.where(spread > 0, spread, 1))[:, None]
        offered = np.vstack([-np.sum(directions * centres, axis=1), directions.T])
        values = np.tanh(z @ offered[1:] + offered[0]) * problem.weights[:, None]
        known = np.linalg.qr(functions)[0]
        values -= known @ (known.T @ values)
        gains = (residual @ values) ** 2 / (np.sum(values**2, axis=0) + problem.ridge)
        inner = np.column_stack([fit.inner, offered[:, gains.argmax()]])
        fit, functions, residual, _ = _solved(inner, problem)
    return fit


def polished(fit: Shallow, problem: Problem) -> Shallow:
    """Levenberg-Marquardt steps on the neurons, with the outer weights solved for at each."""
    fit, functions, residual, loss = _solved(fit.inner, problem)
    n_linear, damping = len(fit.inner), 1e-3 * loss
    for _ in range(_MOST_STEPS if fit.n_neurons else 0):
        slopes = fit.outer[n_linear:] * (1 - np.tanh(problem.z @ fit.inner[1:] + fit.inner[0]) ** 2)
        moved = (functions[:, :n_linear, None] * slopes[:, None]).reshape(len(slopes), -1)
        jacobian = np.hstack([moved, functions])
        gram = jacobian.T @ jacobian
        descent = jacobian.T @ residual - problem.ridge * np.r_[fit.inner.ravel(), fit.outer]
        while True:
            step = np.linalg.solve(gram + (problem.ridge + damping) * np.eye(len(gram)), descent)
            trial = _solved(fit.inner + step[: fit.inner.size].reshape(fit.inner.shape), problem)
            if trial[-1] < loss:
                break
            if (damping := max(4 * damping, _DAMPING_RANGE[0])) > _DAMPING_RANGE[1]:
                return fit
        before, damping = loss, damping / 3
        fit, functions, residual, loss = trial
        if loss > (1 - _LEAST_GAIN) * before:
            break
    return fit


def telling_inputs(z: np.ndarray, target: np.ndarray, count: int) -> list[int]:
    """Up to `count` columns of z, each of which best explains what those before it have left.

    A column takes part as itself and as two soft steps, so that a bent relation counts too.
    """
    z = z.astype(np.float32)
    offered = np.hstack([z, np.tanh(2 * z - 1), np.tanh(2 * z + 1)])
    offered -= offered.mean(axis=0)
    residual = (target - target.mean()).astype(np.float32)
    unexplained = np.einsum("ij,ij->j", offered, offered)
    floor = 1e-3 * len(z)  # or the rounding that is left of a duplicate could be chosen
    known, chosen = np.empty((len(z), 0), np.float32), list[int]()
    while len(chosen) < min(count, z.shape[1]):
        gains = ((residual @ offered) ** 2 / (np.abs(unexplained) + floor)).reshape(3, -1).max(0)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        for column in offered[:, chosen[-1] :: z.shape[1]].T:
            new = column - known @ (known.T @ column)
            if new @ new > floor:
                new /= np.linalg.norm(new)
                known = np.column_stack([known, new])
                residual -= new * (new @ residual)
                unexplained -= (new @ offered) ** 2
    return chosen
