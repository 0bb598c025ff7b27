"""Estimate the artifact in the gains: a Wiener filter per band whose strength follows time."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .._threads import thread_map
from .._types import ComplexArray, FloatArray
from ._bands import Band, make_bands
from ._covariance import quarter_turn, wiener_components
from ._gain_model import GainModel, cosine_rows

_LEAST_FLOOR = 1.7  # above the brain's mean power, as a quiet moment in Q is mostly chance
_BURST = 10  # times the sham's power at that moment: more than the brain puts into I alone
_FOREIGN = 100  # times the expected power: the steady artifact is not the one that was fitted


@dataclass
class _Components:
    ratios: FloatArray
    filters: FloatArray
    patterns: FloatArray
    kept: FloatArray  # the sum over time of the share of the brain's power that stayed
    count: float = 0


class GainFilter:
    """Apply a model to stretches of gains. Each is treated on its own."""

    def __init__(
        self, model: GainModel, *, adaptive: bool, own_level: bool, n_jobs: int | None = None
    ) -> None:
        """With `own_level`, a stretch's overall size and phase came from its own data."""
        self.model, self.adaptive, self.n_jobs = model, adaptive, n_jobs
        artifacts = model.with_level(model.artifact if adaptive else model.applied, own_level)
        self.components = thread_map(
            lambda index: self._decompose(index, artifacts[index]), range(len(artifacts)), n_jobs
        )

    def estimate(self, gains: ComplexArray, rate: float) -> ComplexArray:
        """Return the artifact in gains of (n_channels, n_times), sampled at `rate` Hz."""
        turn = self.model.turn[:, None]
        rows = cosine_rows(gains * turn)
        bands = make_bands(self.model.centres, gains.shape[1], rate)
        jobs = self.n_jobs if rows.size > 1e5 else 1
        parts = thread_map(lambda item: self._in_band(rows, *item), bands.items(), jobs)
        artifact = np.zeros_like(rows)
        for band, part in zip(bands.values(), parts, strict=True):
            artifact[:, band.first : band.first + part.shape[1]] += part
        in_phase, quadrature = np.split(fft.idct(artifact, norm="ortho"), 2)
        return (in_phase + 1j * quadrature) / turn

    def applied(self) -> FloatArray:
        """Return the steady artifact covariances that would take as much brain as was taken."""
        covs = []
        for part in self.components:
            ratios = part.ratios
            if part.count:
                ratios = 1 / np.sqrt(np.clip(part.kept / part.count, 1e-12, 1)) - 1
            covs.append((part.patterns * ratios) @ part.patterns.T)
        return np.array(covs)

    def _decompose(self, index: int, artifact: FloatArray) -> _Components:
        ratios, filters, patterns = wiener_components(artifact, self.model.brain[index])
        # Quiet components stay in case of a burst: all slow ones, and the likeliest fast ones.
        slow = self.model.centres[index] <= 2
        least = len(ratios) if index == 0 else min(len(ratios) // 2, len(ratios) if slow else 8)
        keep = slice(max(least, np.count_nonzero(ratios > 1e-3)))
        ratios = ratios[keep]
        return _Components(ratios, filters[:, keep], patterns[:, keep], np.zeros_like(ratios))

    def _in_band(self, rows: FloatArray, index: int, band: Band) -> FloatArray:
        part = self.components[index]
        steady = (part.ratios / (1 + part.ratios))[:, None]
        selected = band.select(rows)
        sources = part.filters.T @ selected
        if not self.adaptive:
            return part.patterns @ (steady * sources) * band.window
        # The same filters, a quarter turn on, hear the same brain and hardly any artifact.
        turned = quarter_turn(part.filters).T
        overlap = turned @ part.patterns
        sham = band.resolve(turned @ selected - overlap @ (steady * sources))
        resolved = band.resolve(sources)
        floor = np.maximum(_smooth(np.abs(sham) ** 2) + overlap**2 @ steady, _LEAST_FLOOR)
        power = np.abs(resolved) ** 2
        in_phase, quadrature = np.split(part.patterns**2, 2)
        follows = in_phase.sum(axis=0) > quadrature.sum(axis=0)
        local = _local_variance(part.ratios, power, floor)
        shares = np.where(follows[:, None], local / (local + floor), steady)
        if index == 0:
            shares = np.where(power > _FOREIGN * (1 + part.ratios[:, None]), 1, shares)
        part.kept += ((1 - shares) ** 2).mean(axis=1) * band.dof
        part.count += band.dof
        return part.patterns @ band.restore(shares * resolved)


def _local_variance(ratios: FloatArray, power: FloatArray, floor: FloatArray) -> FloatArray:
    """Return the artifact's variance at each moment, under a heavy-tailed prior."""
    smoothed = _smooth(power)
    relative = smoothed / floor
    # Bursts inflate the mean, so start from what the calm moments hold.
    calm_share = np.median(relative, axis=1) / (0.8 * relative.mean(axis=1) + 1e-300)
    calm = np.maximum((ratios + 1) * np.minimum(calm_share, 1) - 1, 0.02 * ratios)[:, None]
    variance = np.where(smoothed > 5 * (calm + floor), smoothed - floor, calm)
    for _ in range(3):
        share = variance / (variance + floor)
        typical = 1 / np.mean(1 / np.maximum(variance, 1e-9), axis=1, keepdims=True)
        variance = (typical + _smooth(share**2 * power + share * floor)) / 2
    return np.maximum(variance, smoothed - _BURST * floor)


def _smooth(power: FloatArray) -> FloatArray:
    return ndimage.convolve1d(power, [0.22, 0.56, 0.22], axis=1)
