"""How much memory features hold: each alone, and in sets by a held-out linear (TICA) score."""

import numpy as np

_LAGS = (2, 8, 32)  # in a stretch's own steps; what is gone after two cannot be resolved
_N_MODES = 5  # enough for second processes and rare states; more would reward fast motions
_MOST_DIRECTIONS = 48  # of one kind in a solve, so that cost and overfitting stay bounded
_RESOLUTION = 1e-3  # in nm, that of an xtc file: a feature that varies less is constant
_BEYOND_CHANCE = 4  # standard errors, which one white-noise feature in 30,000 exceeds
_RIDGE = 1e-3  # of a direction's variance


def lags_of(stretches: list[np.ndarray]) -> list[int]:
    return sorted({min(lag, len(stretches[0]) // 4) for lag in _LAGS})


def _standardized(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(stretches, frames, features) values in place, with their means and scales."""
    mean = values.mean(axis=(0, 1), dtype=float).astype(values.dtype)
    values -= mean
    scale = np.sqrt(_mean_product(values, values) + _RESOLUTION**2)
    values /= scale
    return values, mean, scale


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("stf,stf->f", first, second) / (first.shape[0] * first.shape[1])


def _memory(standard: np.ndarray, lags: list[int]) -> np.ndarray:
    products = [_mean_product(standard[:, :-lag], standard[:, lag:]) for lag in lags]
    return np.maximum(products, 0).mean(axis=0)


def memory_of(stretches: list[np.ndarray]) -> np.ndarray:
    """Each feature's autocorrelation, as a mean over the lags, or 0 where chance could give it.

    Keeping the luckiest of thousands of noisy features would make up a slow process.
    """
    memory = _memory(_standardized(np.stack(stretches))[0], lags_of(stretches))
    return np.where(memory > _BEYOND_CHANCE / np.sqrt(sum(map(len, stretches))), memory, 0)


def held_out_scores(
    stretches: list[np.ndarray],
    columns: dict[str, slice],
    candidates: list[tuple[str, ...]],
    rng: np.random.Generator,
) -> np.ndarray:
    """(candidates, lags): the summed squares of the slowest modes' held-out autocorrelations.

    Modes are fitted on every other stretch and judged on the rest, and then the other way round.
    """
    lags = lags_of(stretches)
    scores = np.zeros((len(candidates), len(lags)))
    for fold in (0, 1):
        halves = stretches[fold::2], stretches[1 - fold :: 2]
        reduced = []
        for span in columns.values():
            train, test = (np.stack([values[:, span] for values in half]) for half in halves)
            reduced.append(_reduced(train, test, lags, rng))
        kinds = np.repeat(list(columns), [train.shape[2] for train, _ in reduced])
        sides = [np.concatenate(side, axis=2, dtype=float) for side in zip(*reduced, strict=True)]
        for column, lag in enumerate(lags):
            covariances = np.array([_covariances(side, lag) for side in sides])
            for row, candidate in enumerate(candidates):
                own = np.flatnonzero(np.isin(kinds, candidate))
                scores[row, column] += _score(*covariances[..., own[:, None], own]) / 2
    return scores


def _reduced(
    train: np.ndarray, test: np.ndarray, lags: list[int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Both halves on a few standardized directions, which only the first half decides.

    These are principal components after each feature is weighted by its memory, so that one slow
    torsion is not lost among thousands of fast ones.
    """
    train, mean, scale = _standardized(train)
    test -= mean
    test /= scale
    flat = train.reshape(-1, train.shape[2])
    count = min(_MOST_DIRECTIONS, max(_N_MODES, len(flat) // 20))  # 20 frames to a direction
    if flat.shape[1] <= count:
        return train, test
    weights = _memory(train, lags)[:, None]
    axes = rng.standard_normal((flat.shape[1], count), dtype=np.float32)
    for _ in range(2):
        axes = np.linalg.qr(weights * (flat.T @ (flat @ (weights * axes))))[0]
    axes *= weights
    train, mean, scale = _standardized(train @ axes)
    return train, (test @ axes - mean) / scale


def _covariances(values: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """At no lag and at `lag`, of the pairs taken in both directions."""
    before, after = (v.reshape(-1, v.shape[2]) for v in (values[:, :-lag], values[:, lag:]))
    mean = (before.mean(axis=0) + after.mean(axis=0)) / 2
    before, after = before - mean, after - mean
    lagged, count = before.T @ after, 2 * len(before)
    return (before.T @ before + after.T @ after) / count, (lagged + lagged.T) / count


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """Rows that make functions orthonormal, each against those before it."""
    return np.linalg.inv(np.linalg.cholesky(covariance + _RIDGE * np.eye(len(covariance))))


def _score(train: np.ndarray, test: np.ndarray) -> float:
    white = _whitening(train[0])
    modes = np.linalg.eigh(white @ train[1] @ white.T)[1].T[::-1][:_N_MODES] @ white
    # Orthogonal on the held-out frames too, or one process could count several times.
    modes = _whitening(modes @ test[0] @ modes.T) @ modes
    return float(np.sum(np.maximum(np.diagonal(modes @ test[1] @ modes.T), 0) ** 2))
