"""Telling from the data whether a second array holds the later frames of the first.

A scikit-learn pipeline hands every step its labels, and passes only X through the earlier steps.
"""

import warnings
from typing import Any

import numpy as np

from ranndy.data.frames import JoinedRun, Run, is_set_of_runs, read_chunks, read_rows, spread_rows
from ranndy.errors import DataWarning, InputError
from ranndy.method.pairs import Pairs

_SAMPLE_FRAMES, _STRETCH_FRAMES, _SAMPLE_FEATURES = 4096, 2048, 4
_MOST_CLASSES = 100
_EXACT = 1e-5  # of the spread: what single precision leaves of an identity
# Between X and Y, in spreads and in the log of their ratio. A scaler that does less does no harm.
_AFTER_SCALER, _GROSS = 0.1, 1.5
_REMEDY = (
    "A pipeline passes X through its earlier steps, but not the later frames Y. Fit it on one run, "
    "as pipeline.fit(run), or transform both X and Y first."
)


def _sample(data: Any) -> np.ndarray:
    return np.asarray(data[:: len(data) // _SAMPLE_FRAMES + 1])


def _are_classes(x: np.ndarray, y: np.ndarray) -> bool:
    """Text, or a few whole numbers that are not the values of x, or merely x itself."""
    if y.dtype.kind not in "fiub":
        return y.dtype.kind != "c" and not all(isinstance(v, int | float) for v in y.ravel())
    classes = np.unique(y)
    if len(classes) > min(_MOST_CLASSES, len(y) / 2) or np.any(classes != np.rint(classes)):
        return False
    if x.dtype.kind not in "fiub":
        return False
    return np.isin(x, classes).mean() < 0.5 or np.array_equal(x.ravel(), y.ravel())


def _mismatch(x: np.ndarray, y: np.ndarray) -> float:
    """How far any feature's mean or spread differs, beyond what chance gives to such samples."""
    with np.errstate(all="ignore"):
        spreads = np.array([x.std(axis=0, dtype=float), y.std(axis=0, dtype=float)])
        shift = np.abs(x.mean(axis=0, dtype=float) - y.mean(axis=0, dtype=float)) / spreads.max(
            axis=0
        )
        both = np.maximum(shift, np.abs(np.log(spreads[0] / spreads[1])))
        rare = np.mean((x - x.mean(axis=0)) ** 4, axis=0) / spreads[0] ** 4  # widens the chance
        both -= 4 * np.sqrt(rare / len(x))
    return float(both[np.isfinite(both)].max(initial=0))


def later_frames(X: Any, Y: Any, y: Any) -> Any:
    """The second array, unless it holds labels."""
    if Y is not None and y is not None:
        raise InputError("Both Y and y were given. Give the later frames once, as Y.")
    Y = y if Y is None else Y
    if Y is None or is_set_of_runs(X) or is_set_of_runs(Y):
        return Y
    first, second = (own if hasattr(own, "shape") else np.asarray(own) for own in (X, Y))
    if not first.shape or first.shape[:1] != second.shape[:1] or hasattr(first, "tocsr"):
        return Y
    if len(first.shape) == 2 and first.shape[1] > 1 and len(second.shape) == 1:
        return None
    x, later = _sample(first), _sample(second)
    if not later.size or _are_classes(x, later):
        return None if later.size else Y
    if (x.ndim, later.ndim) == (2, 1) and x.dtype.kind in "fiu" and later.dtype.kind in "fiu":
        doubt = "X is a column and Y a flat array, as scikit-learn gives a target"
        remedy = "Give later frames in the shape of X, and fit without a target."
        if _mismatch(x, later[:, None]) > _AFTER_SCALER:
            raise InputError(f"{doubt}, and their values differ too. {remedy}")
        if (
            _shift(np.asarray(first[:_STRETCH_FRAMES])[:, 0], np.asarray(second[:_STRETCH_FRAMES]))
            is None
        ):
            message = f"{doubt}. Y is taken for the later frames. {remedy}"
            warnings.warn(message, DataWarning, stacklevel=3)
    return Y


def _shift(x: np.ndarray, y: np.ndarray) -> int | None:
    """By how many frames y is ahead of x, if it is then the same but for a scale and an offset."""
    if len(np.unique(x)) < 20 or not np.isfinite([x, y]).all():
        return None
    steps = [np.diff(own.astype(float)) for own in (x, y)]
    spectra = [np.fft.rfft(own, 2 * len(x)) for own in steps]
    shift = 1 + int(np.fft.irfft(spectra[0] * spectra[1].conj())[1 : len(x) // 2].argmax())
    with np.errstate(all="ignore"):
        best, beside = (np.corrcoef(steps[0][k:], steps[1][:-k])[0, 1] for k in (shift, shift + 1))
    # A smooth curve is like itself at any shift.
    return shift if best > 1 - _EXACT and beside < 0.9 else None


def _was_scaled(runs: list[Run]) -> bool:
    """Whether all features are centred, or end at 1, as exactly as only a scaler makes them."""
    x = JoinedRun(runs)
    if np.all((sample := spread_rows(runs, _SAMPLE_FRAMES)) == np.rint(sample)):  # indicators
        return False
    parts = [(c.sum(0, float), c.min(0), c.max(0)) for _, c in read_chunks(x)]
    sums, lows, highs = (np.array(own, float) for own in zip(*parts, strict=True))
    low, high = lows.min(axis=0), highs.max(axis=0)
    centred = np.abs(sums.sum(axis=0) / len(x)) <= _EXACT * (high - low)
    return bool(np.all(centred | (np.abs(np.maximum(-low, high) - 1) < 1e-7) | (low == high)))


def check_later_frames(pairs: Pairs, *, stationary: bool) -> None:
    """Refuse a Y that has missed a scaler, and warn of one that may have."""
    given = [series for series in pairs.series if not series.shift]
    if not given:
        return
    befores, afters = ([pairs.runs[s.before] for s in given], [pairs.runs[s.after] for s in given])
    stretch = slice(0, min(len(befores[0]), _STRETCH_FRAMES))
    x, y = (read_rows(own[0], stretch)[:, :_SAMPLE_FEATURES].T for own in (befores, afters))
    for before, after in zip(x, y, strict=True):
        shift = _shift(before, after)
        if (
            shift
            and np.median(np.abs(before[shift:] - after[:-shift])) > 100 * _EXACT * before.std()
        ):
            raise InputError(f"Y is X {shift} frames later, but on another scale. {_REMEDY}")
    x, y = (spread_rows(own, _SAMPLE_FRAMES) for own in (befores, afters))
    mismatch = _mismatch(x, y)
    if (stationary and mismatch > _GROSS) or (mismatch > _AFTER_SCALER and _was_scaled(befores)):
        warnings.warn(
            f"Y differs from X in its mean or spread, as if it had missed a scaler. {_REMEDY}",
            DataWarning,
            stacklevel=4,
        )
