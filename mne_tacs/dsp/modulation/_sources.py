"""Split the covariance of the gains, band by band, into artifact and brain.

A gain vector stacks the in-phase parts I of all channels on the quadrature parts Q. In band j,

    cov = U G_j U' + d_j E + k_j c c' + s_j B + V_j V_j'

with U the artifact's maps, E each electrode's own drift, c a change of phase in all channels,
B the brain, and V_j the rhythms that only some bands hold.
B and V are the same in I and Q; E and the prior of U lie nearly all in I.
The fit is variational Bayes, run in the basis in which B is the identity and E is diagonal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._types import FloatArray
from ._covariance import BandStatistics, circular
from ._factors import fit_maps, infer_sources
from ._rhythms import find_rhythms

_MAX_SOURCES = 24
_ROUNDS = 4
_STEPS = 3
# Maps found before the rhythms are known may hold a rhythm, so the search starts over.
_FRESH_ROUNDS = (0, 2)


@dataclass
class _Model:
    brain: FloatArray  # B
    drift: FloatArray  # E, its diagonal
    brain_levels: FloatArray  # s
    drift_levels: FloatArray  # d
    maps: FloatArray  # U
    sources: FloatArray  # U G_j U' of every band
    rhythms: list[FloatArray]  # V
    clock: FloatArray  # c
    clock_levels: FloatArray  # k

    def brains(self) -> FloatArray:
        own = np.array([rhythm @ rhythm.T for rhythm in self.rhythms])
        return self.brain_levels[:, None, None] * self.brain + own

    def artifacts(self) -> FloatArray:
        drifts = np.multiply.outer(self.drift_levels, np.diag(self.drift))
        clocks = np.multiply.outer(self.clock_levels, np.outer(self.clock, self.clock))
        return self.sources + drifts + clocks


def split_covariances(
    stats: BandStatistics, drift: FloatArray, clock: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the artifact's and the brain's covariance in each band, given E's diagonal and c."""
    model = _first_guess(stats, drift, clock)
    for turn in range(_ROUNDS):
        if turn in _FRESH_ROUNDS:
            model.maps, model.sources = model.maps[:, :0], np.zeros_like(model.sources)
        _add_maps(model, stats)
        _fit_sources(model, stats)
        _fit_clock(model, stats)
        _fit_brain(model, stats)
    doubtful = _implausible_brain(model, stats)
    return model.artifacts() + doubtful, model.brains() - doubtful


def _implausible_brain(model: _Model, stats: BandStatistics) -> FloatArray:
    """Return what was taken for a peak of brain activity, but lies under a far larger artifact.

    Q is no clean sham where I dwarfs the brain, and the less so the fewer the channels that tell
    what has leaked into it.
    """
    measured = model.brain_levels[stats.dof >= min(10, stats.dof.max())]
    usual = np.minimum(model.brain_levels, 1.5 * measured.min())[:, None, None] * model.brain
    peaks = model.brains() - usual
    size, height, total = (np.einsum("jii->ji", covs) for covs in (usual, peaks, stats.covs))
    ratio = np.median((total / size)[:, : stats.n_channels], axis=1) * stats.calm
    height = height.sum(axis=1)
    in_phase, quadrature = (part.sum(axis=1) for part in np.split(total, 2, axis=1))
    # Ramps dwarf the brain without leaking, and the band with the least Q for its I shows that.
    most = min(30 * np.min(quadrature / (in_phase + 1e-300)), 0.5)
    leak = np.minimum(ratio / (30 * stats.n_channels**0.9) ** 2, most)
    # A peak that a faster band shows beyond doubt is believed in the slower ones too.
    believed = np.maximum(height - size.sum(axis=1) * ratio * leak, 0)
    for band in range(len(height) - 2, -1, -1):
        believed[band] = max(believed[band], min(believed[band + 1], height[band]))
    doubted = height - believed
    return (doubted / (height + 1e-300))[:, None, None] * peaks


def _brain_weights(stats: BandStatistics) -> FloatArray:
    """Weigh the bands that are fast enough to be mostly brain, and near enough to be like it."""
    freqs = stats.freqs
    in_phase, quadrature = np.split(np.einsum("jii->ij", stats.covs) + 1e-30, 2)
    excess = np.maximum(np.mean(in_phase / quadrature, axis=0) - 1, 0)
    clean = 1 / (1 + (excess / 8) ** 2) ** 2
    near = (freqs >= min(max(0.35, stats.slow), freqs[-1] / 2)) / (1 + (freqs / 2.5) ** 2)
    return stats.dof * near * clean / clean[near > 0].max()


def _first_guess(stats: BandStatistics, drift: FloatArray, clock: FloatArray) -> _Model:
    n = stats.n_channels
    in_phase, quadrature = stats.covs[:, :n, :n], stats.covs[:, n:, n:]
    weights = _brain_weights(stats)
    sizes = np.einsum("jii->j", quadrature) / n + 1e-12
    brain = np.tensordot(weights / sizes / weights.sum(), quadrature, 1)
    brain += np.diag(np.diag(brain) * (1e-6 + 0.02 * (n / weights.sum()) ** 2) + 1e-12)
    levels = np.einsum("ab,jab->j", np.linalg.inv(brain), quadrature) / n
    levels = _hold_slow_bands(np.maximum(levels, 1e-6 * levels.max() + 1e-12), stats)
    ratios, filters = linalg.eigh(np.diag(drift[:n]), brain)
    excess = np.einsum("ai,jai->ji", filters, in_phase @ filters) - levels[:, None]
    drift_levels = np.maximum(np.median(excess / ratios, axis=1), 1e-3 * levels / ratios.mean())
    none = np.zeros((2 * n, 0))
    return _Model(
        linalg.block_diag(brain, brain),
        drift,
        levels,
        0.3 * drift_levels,
        none,
        np.zeros_like(stats.covs),
        [none] * len(levels),
        clock,
        np.zeros_like(levels),
    )


def _hold_slow_bands(levels: FloatArray, stats: BandStatistics) -> FloatArray:
    """Tie the slowest bands to their neighbours: there Q holds the artifact's drift as well."""
    freqs = stats.freqs
    lowest = min(max(0.25, stats.slow), freqs[-1])
    near = (freqs >= lowest) & (freqs <= max(3.6 * lowest, freqs[freqs >= lowest][0]))
    level = np.average(levels[near], weights=stats.dof[near])
    levels = np.where(freqs < stats.slow, np.clip(levels, 0.7 * level, 1.5 * level), levels)
    own = stats.dof * stats.n_channels
    own = own / (own + 8)
    return own * levels + (1 - own) * np.where(freqs < 0.7, level, levels)


def _add_maps(model: _Model, stats: BandStatistics) -> None:
    """Add the directions in which I exceeds both the model and Q by more than chance."""
    n = stats.n_channels
    expected = (model.artifacts() + model.brains())[:, :n, :n]
    typical = model.brain_levels + model.drift_levels * np.median(
        model.drift[:n] * np.diag(np.linalg.inv(model.brain))[:n]
    )
    new = np.zeros((n, 0))
    for stop in range(len(expected), 0, -4):
        group = slice(max(stop - 4, 0), stop)
        weights = stats.dof[group] / typical[group]
        weights /= weights.sum()
        dof = 1 / np.sum(weights**2 / stats.dof[group])
        seen, known = (np.tensordot(weights, covs[group], 1) for covs in (stats.covs, expected))
        if new.size:
            whitened = np.linalg.solve(known, new)
            explained = new @ np.linalg.solve(new.T @ whitened, whitened.T)
            known = known + explained @ seen[:n, :n] @ explained.T
        known += np.diag(1e-11 * np.diag(known))
        ratios, filters = linalg.eigh(seen[:n, :n], known)
        sham = np.einsum("ai,ai->i", filters, seen[n:, n:] @ filters)
        chance = (1 + np.sqrt(n / dof)) ** 2 * np.maximum(1.2 + 2.4 / np.sqrt(dof), sham)
        room = min(n, _MAX_SOURCES) - model.maps.shape[1] - new.shape[1]
        found = (known @ filters[:, ratios > chance])[:, ::-1][:, :room]
        new = np.hstack([new, found / np.linalg.norm(found, axis=0)])
    model.maps = np.hstack([model.maps, np.vstack([new, np.zeros_like(new)])])


def _fit_sources(model: _Model, stats: BandStatistics) -> None:
    """Update the maps, their strength in every band and the levels, given the brain."""
    root = np.sqrt(model.drift)
    values, vectors = np.linalg.eigh(model.brain / np.outer(root, root))
    values = np.maximum(values, 1e-12 * values[-1])
    to_basis = (vectors / np.sqrt(values)).T / root
    from_basis = root[:, None] * vectors * np.sqrt(values)
    drift = 1 / values
    covs = to_basis @ stats.covs @ to_basis.T
    rhythms = [
        to_basis @ np.c_[rhythm, np.sqrt(level) * model.clock]
        for rhythm, level in zip(model.rhythms, model.clock_levels, strict=True)
    ]
    maps = to_basis @ model.maps
    doubt = np.zeros((len(maps), maps.shape[1], maps.shape[1]))
    for _ in range(_STEPS):
        noise = model.brain_levels[:, None] + model.drift_levels[:, None] * drift
        blur = np.tensordot(1 / noise, doubt, 1)
        aspects = (maps.shape[1] + _doubts(stats) ** 2) / stats.dof
        bands = zip(covs, aspects, noise, rhythms, blur, strict=True)
        strengths, moments, crosses, left, free = (
            np.array(part)
            for part in zip(*(infer_sources(maps, *band) for band in bands), strict=True)
        )
        noise = _fit_levels(model, stats, drift, left, free)
        used = from_basis @ maps
        maps, doubt = fit_maps(maps, doubt, drift, stats.dof[:, None] / noise, moments, crosses)
    _doubt_drift(model, stats, drift, free / noise)
    model.maps, model.sources = from_basis @ maps, used @ strengths @ used.T


def _doubts(stats: BandStatistics) -> FloatArray:
    """Return how many standard errors an excess of I needs: fast changes of gain are rare."""
    return np.interp(stats.freqs, [0.1, 1.2, 3], [0.3, 1, 2.5])


def _doubt_drift(
    model: _Model, stats: BandStatistics, drift: FloatArray, weights: FloatArray
) -> None:
    """Give the drift that chance could explain back to the brain."""
    squares = weights**2
    spread = squares @ drift**2 - (squares @ drift) ** 2 / squares.sum(axis=1)
    evidence = model.drift_levels**2 * stats.dof * np.maximum(spread, 1e-300) / 2
    model.drift_levels *= np.maximum(1 - _doubts(stats) ** 2 / (evidence + 1e-300), 1e-3)


def _fit_levels(
    model: _Model, stats: BandStatistics, drift: FloatArray, left: FloatArray, free: FloatArray
) -> FloatArray:
    """Update s and d by MacKay's fixed point, and return each band's noise in each row."""

    def noise() -> FloatArray:
        return model.brain_levels[:, None] + model.drift_levels[:, None] * drift

    def factor(share: FloatArray) -> FloatArray:
        return (left / noise() ** 2) @ share / ((free / noise()) @ share)

    for _ in range(6):
        levels = model.brain_levels * factor(np.ones_like(drift))
        model.brain_levels = _hold_slow_bands(np.maximum(levels, 1e-6 * levels.max()), stats)
        least = 1e-4 * model.brain_levels / drift.max()
        model.drift_levels = np.maximum(model.drift_levels * factor(drift), least)
    return noise()


def _fit_clock(model: _Model, stats: BandStatistics) -> None:
    """Update k, where Q plainly moves along the steady artifact. I cannot show this source."""
    model.clock_levels = np.zeros_like(model.clock_levels)
    expected = model.artifacts() + model.brains()
    filters = np.linalg.solve(expected, model.clock[None, :, None])[..., 0]
    noise = 1 / (filters @ model.clock + 1e-300)
    filters *= noise[:, None]
    ratio = np.einsum("ja,jab,jb->j", filters, stats.covs, filters) / noise
    chance = np.where(stats.freqs < stats.slow, 2, 6) + 8 / stats.dof
    model.clock_levels = np.where(ratio > chance, noise * (ratio - 1), 0)


def _fit_brain(model: _Model, stats: BandStatistics) -> None:
    """Update B by one step of expectation-maximisation, and find the rhythms anew."""
    n = stats.n_channels
    expected = model.artifacts() + model.brains()
    weights = _brain_weights(stats)
    used = weights > 0
    gains = np.linalg.solve(expected[used], model.brain[None])
    changes = gains.transpose(0, 2, 1) @ (stats.covs - expected)[used] @ gains
    weights = (weights * model.brain_levels / weights.sum())[used]
    brain = circular(model.brain + np.tensordot(weights, changes, 1))
    model.brain = brain * (1 + 1e-7 * np.eye(2 * n))
    # Only what I predicts is taken out of Q, so no map can hide a rhythm from this sham.
    leak = np.linalg.solve(expected[:, :n, :n], model.sources[:, :n, n:])
    unmix = np.concatenate([-leak, np.broadcast_to(np.eye(n), leak.shape)], axis=1)
    sham = unmix.transpose(0, 2, 1) @ stats.covs @ unmix
    clock = model.clock[n:]
    known = model.brains()[:, n:, n:]
    matched = np.linalg.solve(known, clock[None, :, None])[..., 0] * model.clock_levels[:, None]
    rest = np.eye(n) - clock[:, None] * (matched / (1 + matched @ clock)[:, None])[:, None]
    sham = rest @ sham @ rest.transpose(0, 2, 1)
    model.rhythms = find_rhythms(stats, sham, model.brain[n:, n:], model.brain_levels)
