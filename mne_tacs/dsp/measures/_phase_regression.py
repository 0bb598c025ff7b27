"""Regression of single trials on the phase, with noise that may be correlated across trials.

With regularly spaced trials the phase advances in even steps, and a drift can look like an effect.
So the noise is modelled as white plus first-order autoregressive, which the cosine transform over
trials makes nearly diagonal, and data and regressors are whitened before anything is shuffled.
"""

import itertools

import numpy as np
from scipy import fft, linalg, stats

from .._stats import divide
from .._types import ComplexArray, FloatArray, IntArray

# The autoregressive part: from alternation to a random walk, and its share of the variance.
_CORRELATIONS = (-0.95, -0.8, -0.4, 0.4, 0.7, 0.9, 0.97, 0.995)
_SHARES = (0.1, 0.3, 0.6, 0.9, 0.99)
_HIGHEST_HARMONIC = 7  # above it, a stimulator's harmonics are far below the EEG
_TRIALS_PER_HARMONIC = 20  # each costs two regressors, so at most a tenth of the trials
_LEAST_KEPT = 0.5  # of the phase regressor's power, once the harmonics are taken out of it


def coverage(phase: FloatArray) -> float:
    """Return how well phases surround the circle: 1 if evenly, 0.19 for half, 0 for two values."""
    return float(2 * np.linalg.eigvalsh(np.cov(np.cos(phase), np.sin(phase), bias=True))[0])


def _serial_spectra(n_trials: int) -> FloatArray:
    """Return each noise model's variance in the cosine transform, white noise first."""
    cosines = np.cos(np.pi * np.arange(n_trials) / n_trials)
    spectra = [
        1 - share + share * (1 - rho**2) / (1 + rho**2 - 2 * rho * cosines)
        for rho, share in itertools.product(_CORRELATIONS, _SHARES)
    ]
    return np.array([np.ones(n_trials), *spectra])


def _likeliest(residuals: np.ndarray, spectra: FloatArray) -> IntArray:
    """Return the best noise model of each column. The mean is fitted, so it does not count."""
    power = np.abs(fft.dct(residuals, axis=0, norm="ortho")[1:]) ** 2
    scales = np.maximum((1 / spectra[:, 1:]) @ power, np.finfo(float).tiny)
    return np.argmin(np.log(scales) + np.log(spectra[:, 1:]).mean(axis=1)[:, None], axis=0)


def _whiten(columns: np.ndarray, spectrum: FloatArray) -> np.ndarray:
    return fft.idct(fft.dct(columns, axis=0) / np.sqrt(spectrum)[:, None], axis=0)


def without(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return what an orthonormal basis leaves of the columns."""
    return columns - basis @ (basis.conj().T @ columns)


def regress_values(
    values: FloatArray, phase: FloatArray, n_permutations: int, rng: np.random.Generator
) -> tuple[float, complex, float, float]:
    """Fit ``mean + depth * cos(phase - preferred)``, and test it by permutation.

    Returns the mean, ``depth * exp(1j * preferred)``, the RMS depth that chance gives, and p.
    """
    spectra = _serial_spectra(len(values))
    centred = values - values.mean()
    columns = np.c_[centred, np.ones(len(values)), np.cos(phase), np.sin(phase)]
    columns = _whiten(columns, spectra[_likeliest(centred[:, None], spectra)[0]])
    white, design = columns[:, 0], columns[:, 1:]
    inverse = np.linalg.pinv(design)
    mean, cosine, sine = fit = inverse @ white
    variance = np.sum((white - design @ fit) ** 2) / (len(white) - len(fit))
    basis = np.linalg.qr(design)[0]

    def explained(shuffled: FloatArray, axis: int) -> FloatArray:
        return np.sum((np.moveaxis(shuffled, axis, -1) @ basis[:, 1:]) ** 2, axis=-1)

    test = stats.permutation_test(
        (without(white, basis[:, :1]),),
        explained,
        permutation_type="pairings",
        vectorized=True,
        n_resamples=n_permutations,
        batch=1000,
        alternative="greater",
        random_state=rng,
    )
    chance = np.sqrt(variance * np.sum(inverse[1:] ** 2))
    return float(values.mean() + mean), complex(cosine, sine), float(chance), float(test.pvalue)


def nuisance_regressors(phase: FloatArray) -> tuple[ComplexArray, list[int]]:
    """Return the regressors beside ``exp(1j * phase)``, the constant first, and what they omit.

    These are the other half of the fundamental, and the harmonics. With M evenly spaced phases,
    harmonic M - 1 cannot be told from the fundamental: the list holds such orders.
    """
    target = np.exp(1j * phase)
    columns, aliased = [np.ones(len(phase), complex), target.conj()], []
    for order in range(2, _HIGHEST_HARMONIC + 1):
        for power in (order, -order):
            left = without(target, linalg.orth(np.array([*columns, target**power]).T, 1e-6))
            if np.mean(np.abs(left) ** 2) < _LEAST_KEPT * coverage(phase):
                aliased += [order] * (power < 0)
            elif order <= 1 + len(phase) / _TRIALS_PER_HARMONIC:
                columns.append(target**power)
    return np.array(columns).T, aliased


def regress_columns(
    columns: ComplexArray, target: ComplexArray, nuisance: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return each column's coefficient on `target`, and the (n_trials, n_columns) trials' shares.

    Without an effect, a sum of the shares with random signs is distributed like the coefficient.
    """
    spectra = _serial_spectra(len(target))
    models = _likeliest(without(columns, linalg.orth(nuisance, 1e-6)), spectra)
    coefficients, shares = np.empty(columns.shape[1], complex), np.empty_like(columns)
    for model in np.unique(models):
        chosen, spectrum = models == model, spectra[model]
        basis = linalg.orth(_whiten(nuisance, spectrum), 1e-6)
        regressor = without(_whiten(target[:, None], spectrum), basis)
        parts = without(_whiten(columns[:, chosen], spectrum), basis)
        parts *= regressor.conj() / np.sum(np.abs(regressor) ** 2)
        coefficients[chosen] = parts.sum(axis=0)
        # Residuals are smaller than the noise, by what the nuisance regressors took of it.
        kept = np.maximum(1 - np.sum(np.abs(basis) ** 2, axis=1, keepdims=True), 0)
        shares[:, chosen] = divide(parts, np.sqrt(kept))
    return coefficients, shares


def frequency_from_events(phase: FloatArray, samples: IntArray) -> float | None:
    """Return the cycles a sample that explain the phase's steps from event to event, if one does.

    Regularly spaced events fit many frequencies, and blocks of different frequencies fit none.
    """
    gaps, steps = np.diff(samples), np.exp(1j * np.diff(phase))
    near = (gaps > 0) & (gaps <= min(3 * np.median(gaps), 2**17))  # not across pauses
    if near.sum() < len(gaps) / 2:
        return None
    train = np.zeros(fft.next_fast_len(32 * int(gaps[near].max())), complex)
    np.add.at(train, gaps[near], steps[near] / near.sum())
    fits = fft.fft(train).real
    best, lobe = int(fits.argmax()), len(train) / np.median(gaps)
    rivals = fits[np.abs(np.arange(len(fits)) - best) > lobe / 2]
    # The best must fit nearly every step, and miss by less than a third of what any other does.
    is_clear = fits[best] > 0.9 and 1 - rivals.max(initial=0) > 3 * (1 - fits[best]) + 1e-3
    if not is_clear or not 0 < best < len(train) / 2:
        return None
    misses = np.angle(steps * np.exp(-2j * np.pi * gaps * best / len(train)))
    return float(best / len(train) + np.median(misses[near] / gaps[near]) / (2 * np.pi))
