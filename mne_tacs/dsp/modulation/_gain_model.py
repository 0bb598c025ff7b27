"""What is known of one waveform's gains: how artifact and brain fill each band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from .._types import BoolArray, ComplexArray, FloatArray
from ._bands import band_centres, leakage, make_bands
from ._covariance import BandStatistics, circular, quarter_turn
from ._sources import split_covariances

_QUADRATURE_SHARE = 0.015  # the phase moves about a tenth as much as the amplitude
_LEAST_DRIFT = 0.03  # of the mean: a channel near the artifact's zero line drifts too


@dataclass(frozen=True)
class GainModel:
    """The covariances of [I; Q], the gains times `turn`, in each band."""

    turn: ComplexArray  # per channel: puts the artifact into I and the brain near unit size
    common: ComplexArray  # the steady artifact, turned
    centres: FloatArray
    duration: float  # of the stretches that the bands were laid out for
    artifact: FloatArray  # (n_bands, 2 n_channels, 2 n_channels)
    brain: FloatArray
    applied: FloatArray  # the steady `artifact` that would take as much brain as was taken

    def of_channels(self, keep: BoolArray) -> Self:
        """Return the model of some of the channels."""
        rows = np.tile(keep, 2)
        covs = {
            name: getattr(self, name)[:, rows][:, :, rows]
            for name in ("artifact", "brain", "applied")
        }
        return replace(self, turn=self.turn[keep], common=self.common[keep], **covs)

    def with_level(self, artifacts: FloatArray, own_level: bool) -> FloatArray:
        """Return `artifacts`, free in the mean size and phase if a stretch's data gave those."""
        common = np.r_[self.common.real, self.common.imag]
        plane = np.c_[common, quarter_turn(common)]
        size = own_level * 1e3 * np.trace(self.brain[0]) / (common @ common + 1e-300)
        return np.concatenate([artifacts[:1] + size * plane @ plane.T, artifacts[1:]])

    def duration_for(self, duration: float) -> float:
        """Return the duration whose bands suit a stretch: the model's own unless much longer."""
        return self.duration if duration > min(self.duration / 2, 30) else duration

    def of_duration(self, duration: float) -> Self:
        """Return the model as a shorter stretch sees it, which blurs the bands."""
        if duration == self.duration:
            return self
        centres = band_centres(self.centres[-1], duration)
        mixing = leakage(self.centres, centres, duration)
        covs = {
            name: np.tensordot(mixing, getattr(self, name), 1)
            for name in ("artifact", "brain", "applied")
        }
        return replace(self, centres=centres, duration=duration, **covs)


def cosine_rows(gains: ComplexArray) -> FloatArray:
    """Return the cosine transform of [I; Q]."""
    return fft.dct(np.vstack([gains.real, gains.imag]), norm="ortho")


def fit_gain_model(
    gains: Sequence[ComplexArray],
    good: Sequence[BoolArray],
    steady: ComplexArray | None,
    rate: float,
    bandwidth: float,
    slow: float,
) -> GainModel:
    """Fit on stretches of gains (n_channels, n_times) from which `steady` was subtracted.

    Without `steady`, each channel's slow changes give its direction and size. Below `slow` Hz, Q
    is not trusted to be brain.
    """
    lengths = np.sort([len(mask) for mask in good])
    duration = float(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)] / rate)
    centres = band_centres(bandwidth, duration)
    spectra = [fft.dct(stretch, norm="ortho") for stretch in gains]
    freqs = np.concatenate([np.arange(len(mask)) * rate / (2 * len(mask)) for mask in good])
    pooled = np.hstack(spectra)
    drifts = pooled[:, freqs < max(0.1, centres[1])]
    middle = (freqs >= min(0.3, bandwidth / 2)) & (freqs < 3)
    fast = pooled[:, middle if middle.any() else slice(None)]
    if steady is None:
        steady = np.sqrt((drifts**2).sum(axis=1))
    turn, basis = _coordinates(steady, drifts, fast)
    turned = [basis.T @ (spectrum * turn[:, None]) for spectrum in spectra]
    stats, used = _statistics(turned, good, centres, rate, duration, slow)
    common = steady * turn
    sizes = np.abs(common) ** 2 + 1e-30
    drift = basis.T @ ((sizes / sizes.mean() + _LEAST_DRIFT)[:, None] * basis)
    drift, axes = np.linalg.eigh(drift)
    inner = np.kron(np.eye(2), axes)
    stats = replace(stats, covs=inner.T @ stats.covs @ inner)
    basis = np.kron(np.eye(2), basis @ axes)
    clock = basis.T @ np.r_[-common.imag, common.real] / np.sqrt(sizes.mean())
    artifact, brain = split_covariances(stats, np.r_[drift, _QUADRATURE_SHARE * drift], clock)
    brain = _own_brains(stats, artifact, brain)
    artifact, brain = (basis @ covs[used] @ basis.T for covs in (artifact, brain))
    return GainModel(turn, common, centres, duration, artifact, brain, artifact)


def _coordinates(
    steady: ComplexArray, slow: ComplexArray, fast: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    """Return each channel's turn, and a real basis of the channels' span after it."""
    size = np.sqrt(np.median(np.abs(fast) ** 2, axis=1)) + 1e-300
    squares = (steady / size) ** 2
    axis = np.exp(1j * np.angle(squares.sum()))
    # A weak channel's changes follow the others' phase rather than its own.
    turn = np.exp(-0.5j * np.angle(squares + 0.1 * axis * np.abs(squares).mean()))
    size = np.sqrt(np.median((fast * turn[:, None]).imag ** 2, axis=1)) + 1e-6 * size
    # An average reference or a projection ties channels, and only a shared turn keeps the ties.
    rows = np.hstack([fast.real, fast.imag]) / size[:, None]
    rows /= np.linalg.norm(rows, axis=0) + 1e-300
    values, basis = np.linalg.eigh(rows @ rows.T)
    tied = values < 1e-7 * np.median(values[values > 1e-10 * values[-1]]) + 1e-13 * values[-1]
    if tied.any() and (~tied).sum() < rows.shape[1]:
        turn, basis = np.full(len(size), axis**-0.5), basis[:, ~tied]
    else:
        basis = np.eye(len(size))
    turn = turn / size
    # The gain drifts along a line that is tilted a little against the steady artifact.
    drift = slow * turn[:, None]
    drift /= np.sqrt((np.abs(drift) ** 2).sum(axis=0) + 10 * len(size))
    tilt = np.sum(drift.real * drift.imag) / (np.sum(np.abs(drift) ** 2) + 0.1 * drift.shape[1])
    return turn * np.exp(-1j * np.clip(tilt, -0.25, 0.25)), basis


def _statistics(
    spectra: Sequence[ComplexArray],
    good: Sequence[BoolArray],
    centres: FloatArray,
    rate: float,
    duration: float,
    slow: float,
) -> tuple[BandStatistics, list[int]]:
    """Return the statistics of the bands that hold data, and for every band the nearest of them."""
    size = 2 * len(spectra[0])
    covs, dof = np.zeros((len(centres) - 1, size, size)), np.zeros(len(centres) - 1)
    moments: list[list[FloatArray]] = [[] for _ in dof]
    for spectrum, mask in zip(spectra, good, strict=True):
        rows = np.vstack([spectrum.real, spectrum.imag])
        for index, band in make_bands(centres, len(mask), rate).items():
            samples = band.select(rows)
            if centres[index] < 3:
                moments[index].append((np.abs(band.resolve(samples[: size // 2])) ** 2).sum(axis=0))
            if not mask.all():
                edges = np.linspace(0, len(mask), band.n_times + 1)
                cells = np.diff(np.interp(edges, np.arange(len(mask) + 1), np.r_[0, mask.cumsum()]))
                weights = cells / len(mask) * band.dof
                samples = np.ascontiguousarray(band.resolve(samples) * np.sqrt(weights)).view(float)
            covs[index] += samples @ samples.T
            dof[index] += mask.mean() * band.dof
    filled = np.flatnonzero(dof > 0)
    # The mean of a short stretch holds all that is slower than the stretch.
    freqs = np.maximum(centres[filled], 0.25 / duration)
    powers = [np.concatenate(moments[index] or [np.ones(1)]) for index in filled]
    calm = np.array([min(np.median(x) / (0.6 * x.mean() + 1e-300), 1) for x in powers])
    nearest = [int(np.argmin(np.abs(filled - index))) for index in range(len(dof))]
    return BandStatistics(
        covs[filled] / dof[filled, None, None], dof[filled], freqs, calm, slow
    ), nearest


def _own_brains(stats: BandStatistics, artifact: FloatArray, brain: FloatArray) -> FloatArray:
    """Move each band's brain toward its own data, as far as their amount allows."""
    expected = artifact + brain
    gains = np.linalg.solve(expected, brain)
    changes = gains.transpose(0, 2, 1) @ (stats.covs - expected) @ gains
    weights = (stats.freqs > 0.2) * stats.dof / (stats.dof + stats.n_channels + 4)
    return brain + np.array([w * circular(c) for w, c in zip(weights, changes, strict=True)])
