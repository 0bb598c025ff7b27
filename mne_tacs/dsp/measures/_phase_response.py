"""Whether a response depends on the phase at its event, where artifact follows the events too.

Regress the trials on ``exp(1j * phase)``. In the coefficient's time course, a response whose size
follows the phase has the same spectrum at negative and positive frequencies, whereas artifact is
the gain's change, shifted to +f. So the test looks through wavelets of negative frequency. The
gain's spectrum is symmetric about f, so what artifact still reaches a wavelet at -v also reaches
its mirror image at 2 f + v. There it is measured, and it then counts as noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from .._stats import divide
from .._types import BoolArray, ComplexArray, FloatArray
from ._event_locking import counted_pvalues
from ._phase_regression import regress_columns, without

LOWEST, HIGHEST = 2.0, 40.0  # Hz; where event-related responses lie
CYCLES = 2  # the shortest Hann wavelet whose main lobe stays clear of positive frequencies
FEWEST_SAMPLES = 8  # of a wavelet, so that it keeps a shape once offsets and lines are taken out
_STEP = 2**0.5  # between the wavelets' frequencies; neighbours overlap by more than half
_HOPS = 4  # places a wavelet's length
_LEAK_MARGIN = 2.0  # in power; a gain that moves in amplitude and phase is not quite symmetric
_LEAK_THRESHOLD = 2.0  # in variances; what a mirror image holds below this is taken for chance
_SHRINKAGE = 0.05  # of a covariance towards its diagonal, so that its inverse is stable
_CLEAR_RESPONSE = 3.0  # standard errors; a depth relative to a smaller response means nothing
_FOLDS = 5  # each filter is then made from most of the trials
_LEAST_WEIGHT = 0.01  # of a wavelet, so that a filter exists where no response stands out
_BATCH = 2048  # columns whose surrogates are held at once


@dataclass(frozen=True)
class Wavelets:
    """Rows to multiply an epoch by, with their frequencies in Hz and their centres in samples."""

    rows: ComplexArray
    freqs: FloatArray
    centres: FloatArray

    def neighbours(self) -> BoolArray:
        """Return which wavelets of the same or the next frequency overlap much of each one."""
        lengths = np.count_nonzero(self.rows, axis=1)
        in_time = np.abs(self.centres - self.centres[:, None]) <= lengths[:, None] / 2
        return in_time & (np.abs(np.log(self.freqs / self.freqs[:, None])) < 1.5 * np.log(_STEP))


@dataclass(frozen=True)
class ResponseTest:
    """The outcome; `pvalues` has the shape (n_channels, n_wavelets)."""

    pvalue: float
    unguarded_pvalue: float  # if the mirror images are ignored
    pvalues: FloatArray
    modulation: complex  # depth * exp(1j * preferred), or NaN without a clear response
    chance_depth: float
    sizes: FloatArray  # each trial's response, as a share of the mean one


def make_wavelets(n_times: int, sfreq: float, lines: list[float]) -> Wavelets:
    """Return wavelets that lie inside the epoch, and are blind to offsets, slopes and `lines` Hz.

    A baseline correction or a detrending turns leftover artifact into such offsets and slopes.
    """
    rows, freqs, centres = [], [], []
    length = float(min(n_times, CYCLES * sfreq / LOWEST))
    while (size := round(length)) >= max(CYCLES * sfreq / HIGHEST, FEWEST_SAMPLES):
        times, freq = (np.arange(size) - (size - 1) / 2) / sfreq, CYCLES * sfreq / size
        root = np.cos(np.pi * times * sfreq / size)  # of the Hann window
        blind = [np.ones(size), times / times[-1], *np.exp(2j * np.pi * np.outer(lines, times))]
        basis = linalg.orth((root * np.array(blind)).T, 1e-9)
        wavelet = root * without(root * np.exp(-2j * np.pi * freq * times), basis).conj() / size
        n_places = int(np.ceil(_HOPS * (n_times - size) / size)) + 1
        for start in np.linspace(0, n_times - size, n_places).round().astype(int):
            rows.append(np.pad(wavelet, (start, n_times - size - start)))
            freqs.append(freq)
            centres.append(start + (size - 1) / 2)
        length /= _STEP
    return Wavelets(np.array(rows), np.array(freqs), np.array(centres))


def _through(data: FloatArray, rows: ComplexArray) -> ComplexArray:
    return data @ rows.real.T + 1j * (data @ rows.imag.T)


def _mirrored(data: FloatArray, rows: ComplexArray, cycles: FloatArray, start: float) -> np.ndarray:
    """Return the trials through the wavelets' mirror images about each one's own frequency."""
    turns = np.exp(-4j * np.pi * np.outer(cycles, start + np.arange(data.shape[2])))
    return np.array(
        [(trial * turn) @ rows.conj().T for trial, turn in zip(data, turns, strict=True)]
    )


def _power(values: np.ndarray, axis: int | tuple[int, ...] = 0) -> FloatArray:
    return np.sum(values.real**2 + values.imag**2, axis=axis)


def _leak(mirrored: ComplexArray, target: ComplexArray, nuisance: ComplexArray) -> FloatArray:
    """Return the power that each column's coefficient has beyond chance."""
    basis = linalg.orth(nuisance, 1e-6)
    regressor = without(target, basis)
    shares = without(mirrored, basis) * (regressor.conj() / _power(regressor))[:, None]
    return np.maximum(np.abs(shares.sum(axis=0)) ** 2 - _LEAK_THRESHOLD * _power(shares), 0)


def _test_columns(
    columns: ComplexArray,
    leak: FloatArray,
    target: ComplexArray,
    nuisance: ComplexArray,
    signs: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the columns' statistics with and without the leak, and each surrogate's largest."""
    guarded, plain, maxima = [], [], np.zeros(len(signs))
    flips = signs.astype(np.float32)
    for start in range(0, columns.shape[1], _BATCH):
        batch = slice(start, start + _BATCH)
        coefficients, shares = regress_columns(columns[:, batch], target, nuisance)
        variance, power = _power(shares), np.abs(coefficients) ** 2
        guarded.append(divide(power, variance + _LEAK_MARGIN * leak[batch]))
        plain.append(divide(power, variance))
        shares = divide(shares, np.sqrt(variance))
        real, imag = (flips @ part.astype(np.float32) for part in (shares.real, shares.imag))
        maxima = np.maximum(maxima, (real**2 + imag**2).max(axis=1))
    return np.concatenate(guarded), np.concatenate(plain), maxima


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    diagonal = np.diag(covariance).real
    diagonal = np.where(diagonal > 0, diagonal, 1)
    sizes = np.sqrt(diagonal)
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return (vectors / np.sqrt(np.maximum(values, 0) + _SHRINKAGE)).conj().T / sizes


class _MatchedFilter:
    """Makes the filter that best measures a given response, in this noise and this leak."""

    def __init__(self, residuals: ComplexArray, leak: FloatArray) -> None:
        n_trials, n_channels, n_wavelets = residuals.shape
        even = divide(residuals, np.sqrt(_power(residuals, (0, 1))))
        by_channel = even.transpose(1, 0, 2).reshape(n_channels, -1)
        self.spatial = _inverse_root((by_channel @ by_channel.conj().T).real)
        white = (self.spatial @ residuals).reshape(-1, n_wavelets)
        covariance = white.T @ white.conj() / len(white)
        self.variances = np.diag(covariance).real
        leaked = n_trials * _LEAK_MARGIN * (self.spatial**2 @ leak).mean(axis=0)
        root = _inverse_root(covariance + np.diag(leaked))
        self.temporal = root.conj().T @ root

    def __call__(self, response: ComplexArray, n_trials: int) -> ComplexArray:
        white = self.spatial @ response
        # Wavelets in which the mean is no larger than its error would only add noise.
        chance = len(white) * self.variances / n_trials
        white = white * np.maximum(1 - divide(chance, _power(white)), _LEAST_WEIGHT)
        return (self.spatial.T @ white @ self.temporal.T).conj()


def _modulation(
    trials: ComplexArray, design: ComplexArray, matched: _MatchedFilter
) -> tuple[complex, float, FloatArray]:
    """Return the modulation, the depth that chance gives, and the trials' relative sizes.

    The design's columns are the phase regressor, the constant and the other nuisance regressors.
    Each trial is measured by a filter made from the others, since a filter finds its own noise
    again, which would swell the mean response and shrink the depth.
    """
    inverse = np.linalg.pinv(design, 1e-6)
    # Each filter would pass another share of the artifact, so that goes first.
    trials = trials - np.tensordot(design[:, 2:], np.tensordot(inverse[2:], trials, 1), 1)
    folds, sizes = np.arange(len(trials)) % _FOLDS, np.empty(len(trials), complex)
    for fold in range(_FOLDS):
        rest = folds != fold
        response = np.tensordot(np.linalg.pinv(design[rest], 1e-6)[1], trials[rest], 1)
        sizes[~rest] = np.tensordot(trials[~rest], matched(response, int(rest.sum())), 2)
    fit = inverse @ sizes
    errors = np.sqrt(_power(inverse * (sizes - design @ fit), 1))
    if not fit[1].real > _CLEAR_RESPONSE * errors[1]:
        return complex(np.nan, np.nan), np.nan, np.full(len(trials), np.nan)
    # The real sizes whose regression on the phase gives this modulation and this scatter.
    noise = (sizes - design @ fit) / fit[1] / design[:, 1]
    effect = 2 * fit[0] / fit[1] * design[:, 0] / design[:, 1]
    relative = 1 + effect.real + 2**0.5 * noise.real
    return complex(np.conj(2 * fit[0] / fit[1])), float(2 * errors[0] / abs(fit[1])), relative


def regress_response(
    data: FloatArray,
    phase: FloatArray,
    nuisance: ComplexArray,
    wavelets: Wavelets,
    cycles: FloatArray,
    start: float,
    signs: FloatArray,
) -> ResponseTest:
    """Test (n_trials, n_channels, n_times) in every channel and wavelet, and as a whole response.

    `cycles` is the current's frequency in each trial, in cycles a sample, and `start` the epoch's
    first sample, counted from the event. The first row of `signs` stands for the data as they are.
    """
    n_trials = len(data)
    trials = _through(data, wavelets.rows)
    mirrored = _mirrored(data, wavelets.rows, cycles, start)
    shape = trials.shape

    def residuals(regressors: ComplexArray) -> ComplexArray:
        return without(trials.reshape(n_trials, -1), linalg.orth(regressors, 1e-6)).reshape(shape)

    # A few wild trials must not hide an effect. The weights are blind to signs, as the test needs.
    power = np.abs(residuals(nuisance)) ** 2
    spread = divide(power, power.mean(axis=0)).mean(axis=(1, 2))
    weights = 1 / np.sqrt(np.maximum(divide(spread, 2 * np.median(spread)), 1))
    trials *= weights[:, None, None]
    mirrored *= weights[:, None, None]
    target, nuisance = weights * np.exp(1j * phase), weights[:, None] * nuisance
    design = np.c_[target, nuisance]

    leak = _leak(mirrored.reshape(n_trials, -1), target, nuisance).reshape(shape[1:])
    nearby = np.array([leak[:, near].max(axis=1) for near in wavelets.neighbours()]).T
    scan = _test_columns(trials.reshape(n_trials, -1), nearby.ravel(), target, nuisance, signs)

    matched = _MatchedFilter(residuals(nuisance), nearby)
    # The mean response without an effect is independent of the coefficient that is tested.
    best = matched(np.tensordot(np.linalg.pinv(nuisance, 1e-6)[0], trials, 1), n_trials)
    # The wavelets' leaks may add up, although their mirror images happen to cancel.
    parts = np.einsum("kcw,cw->kw", mirrored, best.conj())
    leaks = _leak(np.c_[parts.sum(axis=1), parts], target, nuisance)
    leak = np.maximum(leaks[:1], leaks[1:].sum())
    whole = _test_columns(np.tensordot(trials, best, 2)[:, None], leak, target, nuisance, signs)

    def corrected(which: int) -> tuple[float, FloatArray]:
        """Return p for the better of the two tests, and the ranks that it is judged against."""
        both = np.array([np.r_[test[which].max(), test[2][1:]] for test in (scan, whole)])
        ranks = stats.rankdata(both, "min", axis=1)
        # The other test's rank breaks ties, so that the smallest p is one in all the surrogates.
        merit = ranks.max(axis=0) + ranks.min(axis=0) / (len(signs) + 1)
        return float(counted_pvalues(merit)), np.sort(ranks.max(axis=0))

    pvalue, null = corrected(0)
    ranks = 1 + np.searchsorted(np.sort(scan[2][1:]), scan[0])
    pvalues = np.maximum(1 - np.searchsorted(null, ranks) / len(null), pvalue).reshape(shape[1:])
    return ResponseTest(pvalue, corrected(1)[0], pvalues, *_modulation(trials, design, matched))
