"""Choose the stimulation's line among the peaks of a spectrum."""

import numpy as np

from .._types import BoolArray, FloatArray
from ._spectra import Lines, alias

LOWEST_FREQ = 0.4  # Hz; slower waves are looked for only when a hint names them
_HINT_ERROR = 0.012
_CLOCK_REACH = 5e-5
MAINS = (50.0, 60.0)
_MAINS_ERROR = 0.15  # Hz
_MAX_ORDER = 400


def hint_reach(hint: float, resolution: float) -> float:
    """Return how far from a typed frequency the line may be found."""
    return _HINT_ERROR * hint + resolution / 2


def near_mains(freqs: FloatArray | float, slack: float = 0.0) -> BoolArray:
    """Return which frequencies are those of mains or of its harmonics."""
    near = np.zeros(np.shape(freqs), bool)
    for mains in MAINS:
        order = np.maximum(np.round(np.asarray(freqs) / mains), 1)
        near |= np.abs(freqs - order * mains) <= np.minimum(_MAINS_ERROR * order, 2) + slack
    return near


def mains_lines(lines: Lines, sfreq: float) -> BoolArray:
    """Return which lines are mains: its harmonics, their aliases and their side bands."""
    freqs, amplitudes = lines.freqs, lines.amplitudes
    mains = near_mains(freqs, lines.resolution / 4)
    orders = np.arange(1, 26)
    for nominal in MAINS:
        seen = np.abs(freqs - alias(nominal, sfreq)) <= _MAINS_ERROR + lines.resolution / 4
        if not seen.any():
            continue
        base = np.argmax(amplitudes * seen)
        if nominal < sfreq / 2:
            exact, error = freqs[base], 0.01 + lines.resolution / 50
        else:
            exact, error = nominal, _MAINS_ERROR
        distance = np.abs(freqs[:, None] - alias(orders * exact, sfreq))
        aliased = (distance <= orders * error + lines.resolution / 4).any(axis=1)
        mains |= aliased & (amplitudes <= amplitudes[base])
    for line in np.flatnonzero(mains):
        mains |= (np.abs(freqs - freqs[line]) < 4) & (amplitudes < 0.03 * amplitudes[line])
    return mains


def line_at_hint(lines: Lines, hint: float) -> int | None:
    """Return the line nearest to a typed frequency, among the strong ones within its reach."""
    distance = np.abs(lines.freqs - hint)
    allowed = distance <= hint_reach(hint, lines.resolution)
    others = allowed & ~near_mains(lines.freqs)
    if not allowed.any():
        return None
    strongest = lines.amplitudes[allowed].max()
    if not near_mains(hint) and (lines.amplitudes[others] > 0.02 * strongest).any():
        allowed, strongest = others, lines.amplitudes[others].max()
    # A second carrier may be much the weaker; a side band of the blocks lies closer in.
    apart = np.abs(lines.freqs - lines.freqs[np.argmax(lines.amplitudes * allowed)]) > 0.9
    exact = apart & (distance <= _CLOCK_REACH * hint + lines.resolution / 4)
    allowed &= lines.amplitudes >= np.where(exact, 0.0, 0.7) * strongest
    return int(np.argmin(np.where(allowed, distance, np.inf)))


def fundamental_line(lines: Lines, sfreq: float) -> tuple[int, int] | None:
    """Return the line whose harmonics best explain the strongest one that is not mains.

    Its order comes with it, which is 1 unless the fundamental itself is buried in the EEG.
    """
    usable = ~mains_lines(lines, sfreq) & (lines.freqs >= LOWEST_FREQ)
    if not usable.any():
        return None
    sizes = lines.amplitudes / lines.amplitudes[usable].max()
    power = np.where(usable, sizes, 0) ** 2
    strongest = int(np.argmax(power))
    # The harmonics of a biphasic pulse grow in proportion to their order, but no faster.
    least = 0.2 * np.minimum(lines.freqs / lines.freqs[strongest], 1)
    possible = ~near_mains(lines.freqs, lines.resolution / 4) & (lines.freqs >= LOWEST_FREQ)
    candidates = np.flatnonzero(possible & (sizes >= least))
    loudest = candidates[np.argsort(-power[candidates])[:10]]
    scores = {
        int(line): _series_score(lines, power, line, strongest, sfreq)
        for line in np.union1d(candidates[:30], loudest)
    }
    best = max(scores, key=lambda line: scores[line])
    ratios = lines.freqs / lines.freqs[best]
    own = np.abs(ratios - np.round(ratios)) * lines.freqs[best] < lines.resolution * ratios
    if power[own].sum() < 0.7 * power.sum():
        order = _order_in_comb(lines.freqs[sizes > 0.1], lines.freqs[strongest], lines.resolution)
        if order and lines.freqs[strongest] / order < 0.7 * lines.freqs[best]:
            return strongest, order
    return best, 1


def _order_in_comb(freqs: FloatArray, freq: float, resolution: float) -> int:
    """Return the harmonic order of `freq` among evenly spaced lines, or 0 if they are not."""
    gaps = np.diff(freqs)
    even = np.abs(gaps - np.median(gaps)) < 1.5 * resolution if len(gaps) >= 4 else gaps < 0
    if even.sum() < max(4, 0.6 * len(gaps)):
        return 0
    for spacing in gaps[even].mean() / np.array([1, 2]):  # a symmetric wave has odd orders only
        order = max(round(freq / spacing), 1)
        orders = freqs * order / freq
        misfit = np.abs(orders - np.round(orders)) * freq / order
        if spacing >= LOWEST_FREQ and np.mean(misfit < 1.5 * resolution) > 0.8:
            return order
    return 0


def _series_score(lines: Lines, power: FloatArray, first: int, needed: int, sfreq: float) -> float:
    """Return the power in the unbroken harmonic series of a line; 0 if `needed` is not in it."""
    freq, members, score, misses = lines.freqs[first], {first}, power[first], 0
    for order in range(2, _MAX_ORDER):
        folded = (order * freq + sfreq / 2) % sfreq - sfreq / 2
        line = int(np.argmin(np.abs(lines.freqs - abs(folded))))
        error = lines.freqs[line] - abs(folded)
        if abs(error) > 0.6 * lines.resolution or line in members:
            if (misses := misses + 1) > 2:
                break
            continue
        # Of two series with the same members, the true one has its strong ones first, unfolded.
        score += power[line] * order**-0.05 * (1 if order * freq < sfreq / 2 else 0.7)
        freq += np.sign(folded) * error / order
        members.add(line)
        misses = 0
    return float(score) if needed in members else 0.0
