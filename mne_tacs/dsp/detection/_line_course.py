"""Follow one line's amplitude and phase over time, and measure its exact frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._spans import true_spans
from .._stats import weighted_median
from .._types import BoolArray, ComplexArray, FloatArray
from ._choice import near_mains
from ._spectra import Lines, cut_windows, usual_length

OVERLAP = 4  # hops in a frame
_WANTED_CLARITY = 10.0  # level over noise, at which the phase is good to a tenth of a radian
_LEAST_FRAMES = 2.5  # in the longest piece; the jitter compares frames that lie apart
_LOBE = 3  # bins from the centre of the taper's main lobe to its first zero
_LEAK, _LEAK_ORDER = 300, 5  # a rival is to leak 1/300 of the line; leaks fall as this power
_SHORTEST_FRAME = 0.4  # seconds; a shorter one lets in more of the EEG
_FRAME_PERIODS = 6  # of the fundamental, which put the next harmonic two lobes away
_IMAGE_BINS = 4  # between a line and its image beyond Nyquist, which is then outside the lobe
_NEAREST_IMAGE = 1e-3  # Hz; keeps the frame finite for a line at Nyquist
_STRONGER = 1.5  # times the line: so large a neighbour is no side band of it
_AS_STRONG, _APART = 0.97, 0.45  # nor is one of this share of the line, so many Hz away
SIDE_REACH = 3.0  # Hz; heart and breath put no side bands further from a line
_NEGLIGIBLE = 0.05  # of the line: a weaker rival does not disturb it
# A jump of phase exceeds so many times this quantile of the turns, by so many radians.
_JUMP_FACTOR, _JUMP_QUANTILE, _LEAST_JUMP = 4, 0.9, 0.1
_NEARBY = OVERLAP + 1  # frames that one jump or pop disturbs
_LONGEST_WINDOW = 2**17  # samples, which bounds the cost of a fit of the frequency
_FIT_ROUNDS = 4  # each moves the frequency by half a bin at most
_MAD_TO_SD = 1.5  # roughly, for Gaussian scatter
_OUTLIER = 4  # standard deviations from which a window's frequency is left out
_NARROW = 4  # a line over what lies beside it, which noise seldom reaches
_ON, _PARTLY_ON = 0.7, 0.3  # of the level: a frame and its neighbours, if their phase is to count
_LEAST_BENDS = 3  # the fewest whose median withstands an outlier
_MEDIAN_SIZE = 0.675  # of a Gaussian of unit variance


@dataclass(frozen=True)
class Frames:
    """One piece, demodulated. Frame k spans the hops k to k + OVERLAP."""

    values: ComplexArray  # peak amplitude and phase
    beside: FloatArray  # amplitude just off the line
    good: BoolArray


@dataclass(frozen=True)
class Carrier:
    """A line over time."""

    pieces: list[Frames]
    freq: float  # of the demodulation, in cycles a sample
    hop: int
    level: float  # the amplitude while the current is on
    jitter: float  # RMS of the phase about a steady course, in radians; NaN if too short to tell

    @property
    def noise(self) -> float:
        """The RMS amplitude of all that is not the line."""
        return float(np.sqrt(2) * self.level * self.jitter)


def shortest_frame(freq: float, order: int, sfreq: float, lines: Lines) -> float:
    """Return the seconds that it takes to tell a line from its image, harmonics and rivals."""
    to_image = max(sfreq - 2 * freq, _NEAREST_IMAGE)
    seconds = max(_SHORTEST_FRAME, _FRAME_PERIODS * order / freq, _IMAGE_BINS / to_image)
    distance = np.abs(lines.freqs - freq)
    if not len(distance):
        return seconds
    ratios = lines.amplitudes / lines.amplitudes[np.argmin(distance)]
    # Weaker neighbours are the line's own side bands: resolving them would blur the blocks.
    rivals = (ratios > _STRONGER) | (distance > SIDE_REACH)
    rivals |= (ratios > _AS_STRONG) & (distance > _APART)
    rivals |= near_mains(lines.freqs) & ~near_mains(freq)
    rivals &= (ratios > _NEGLIGIBLE) & (distance > 2 * lines.resolution)
    bins = np.maximum(_LOBE, (_LEAK * ratios[rivals]) ** (1 / _LEAK_ORDER))
    return float(np.max(bins / distance[rivals], initial=seconds))


def follow_line(
    traces: Sequence[FloatArray], good: Sequence[BoolArray], freq: float, frame: float
) -> Carrier | None:
    """Demodulate in frames of `frame` samples or, where the line is faint, longer ones.

    Return None if the pieces are too short for even the first.
    """
    carrier, longest = None, max(len(trace) for trace in traces)
    hop = int(np.ceil(frame / OVERLAP))
    while _LEAST_FRAMES * OVERLAP * hop <= longest:
        kernel = _kernel(freq, hop)
        pieces = [_demodulate(x, ok, kernel, freq) for x, ok in zip(traces, good, strict=True)]
        if not any(frames.good.any() for frames in pieces):
            break
        level = _level(pieces)
        carrier = Carrier(pieces, freq, hop, level, _jitter(pieces, level))
        if not _WANTED_CLARITY * carrier.noise > level:
            break
        hop *= 2
    return carrier


def line_amplitude(trace: FloatArray, freq: float) -> float:
    """Return the peak amplitude of a line over a whole trace."""
    return float(np.hypot(*(_line_fit(len(trace), freq)[:2] @ trace)))


def phase_slope(carrier: Carrier, steady: Sequence[BoolArray]) -> tuple[float, float] | None:
    """Return the frequency and its standard error from the phase of the steady frames.

    Every run between pauses or jumps has a phase of its own. Return None if all are short.
    """
    turns = [np.angle(f.values[1:] * f.values[:-1].conj()) for f in carrier.pieces]
    pairs = [mask[1:] & mask[:-1] for mask in steady]
    every = np.concatenate([turn[pair] for turn, pair in zip(turns, pairs, strict=True)])
    if len(every) < OVERLAP:
        return None
    usual = np.median(every)
    # Aliased harmonics move the phase in frequent small steps, which are part of its slope.
    limit = _JUMP_FACTOR * np.quantile(np.abs(every - usual), _JUMP_QUANTILE) + _LEAST_JUMP
    moment = spread = 0.0
    for frames, turn, pair in zip(carrier.pieces, turns, pairs, strict=True):
        if not len(turn):
            continue
        jumps = _nearby(pair & (np.abs(turn - usual) > limit)) > 0
        for start, stop in true_spans(pair & ~jumps):
            weights = np.minimum(np.abs(frames.values[start : stop + 1]) / carrier.level, 1) ** 2
            time = np.arange(len(weights), dtype=float)
            time -= np.average(time, weights=weights)
            moment += (weights * time) @ np.r_[0, np.cumsum(turn[start:stop])]
            spread += (weights * time) @ time
    if spread < OVERLAP:
        return None
    per_turn = 1 / (2 * np.pi * carrier.hop)
    error = np.nan_to_num(carrier.jitter) * np.sqrt(2 / spread)
    return carrier.freq + moment / spread * per_turn, float(error * per_turn)


def fit_frequency(stretches: Sequence[FloatArray], freq: float) -> tuple[float, float]:
    """Return the frequency and its standard error from stretches with unrelated phases."""
    length = usual_length(stretches, _LONGEST_WINDOW)
    windows = np.array(cut_windows(stretches, length))
    for _ in range(_FIT_ROUNDS):
        cosine, sine, cosine_slope, sine_slope = _line_fit(length, freq, slopes=True) @ windows.T
        power = cosine**2 + sine**2 + np.finfo(float).tiny
        offsets = (cosine_slope * sine - sine_slope * cosine) / power / (np.pi * length)
        offset = weighted_median(offsets, power)
        scatter = _MAD_TO_SD * weighted_median(np.abs(offsets - offset), power)
        weights = power * (np.abs(offsets - offset) <= _OUTLIER * scatter)
        freq += float(np.clip(np.average(offsets, weights=weights), -0.5 / length, 0.5 / length))
    return freq, scatter / np.sqrt(len(windows))


def _line_fit(length: int, freq: float, slopes: bool = False) -> FloatArray:
    """Return the rows that fit a cosine and a sine, and their slopes, on top of a trend."""
    time = np.linspace(-1, 1, length)
    angle = 2 * np.pi * freq * np.arange(length)
    waves = [np.cos(angle), np.sin(angle)]
    waves += [time * wave for wave in waves] if slopes else []
    design = np.array([*waves, time, np.ones(length)])
    weighted = design * np.cos(np.pi / 2 * time) ** 4
    return (np.linalg.pinv(weighted @ design.T) @ weighted)[:-2]


def _kernel(freq: float, hop: int) -> FloatArray:
    """Return the frame's filters at the line and to each side, cut into hops."""
    length = OVERLAP * hop
    time = np.arange(length) + 0.5
    taper = np.sin(np.pi * time / length) ** 4
    waves = np.exp(-2j * np.pi * np.outer(time, freq + np.array([0, -_LOBE, _LOBE]) / length))
    for trend in (np.ones(length), time - length / 2):  # offsets can be 10^5 times the line
        waves -= np.outer(trend, (taper * trend) @ waves / (taper @ trend**2))
    waves *= (2 * taper / taper.sum())[:, None]
    by_hop = waves.reshape(OVERLAP, hop, 3).transpose(1, 0, 2).reshape(hop, -1)
    return np.ascontiguousarray(by_hop).view(float)


def _demodulate(trace: FloatArray, good: BoolArray, kernel: FloatArray, freq: float) -> Frames:
    hop = len(kernel)
    n_hops = len(trace) // hop
    count = max(n_hops - OVERLAP + 1, 0)
    parts = (trace[: n_hops * hop].reshape(n_hops, hop) @ kernel).view(complex)
    whole = np.asarray(good[: n_hops * hop].reshape(n_hops, hop).all(axis=1))
    values = np.sum([parts[k : k + count, 3 * k : 3 * k + 3] for k in range(OVERLAP)], axis=0)
    return Frames(
        values[:, 0] * np.exp(-2j * np.pi * freq * hop * np.arange(count)),
        np.abs(values[:, 1:]).min(axis=1),
        np.all([whole[k : k + count] for k in range(OVERLAP)], axis=0),
    )


def _nearby(values: np.ndarray) -> FloatArray:
    """Return the mean over the frames around each one."""
    return np.convolve(values, np.ones(_NEARBY) / _NEARBY)[_NEARBY // 2 : -(_NEARBY // 2)]


def _level(pieces: Sequence[Frames]) -> float:
    """Return the amplitude that holds the line's energy, however short the stimulation is."""
    amplitudes = np.concatenate([np.abs(f.values[f.good]) for f in pieces])
    beside = np.concatenate([f.beside[f.good] for f in pieces])
    # A pop or a movement is as large beside the line, at least in a frame or two nearby.
    beside = np.sqrt(_nearby(beside**2))
    narrow = amplitudes > _NARROW * beside
    if narrow.sum() < 2 or np.median(amplitudes) > amplitudes[narrow].max():
        return float(np.median(amplitudes))
    return weighted_median(amplitudes[narrow], amplitudes[narrow] ** 2)


def _jitter(pieces: Sequence[Frames], level: float) -> float:
    """Return the phase noise, from second differences, which a frequency error leaves alone."""
    jitters = []
    for lag, least in ((OVERLAP // 2, 0.0), (OVERLAP, _PARTLY_ON)):
        bends = []
        for frames in pieces:
            values = np.where(frames.good, frames.values / (level or 1), 0)
            before, now, after = values[: -2 * lag], values[lag:-lag], values[2 * lag :]
            used = (np.abs(now) > _ON) & (np.minimum(np.abs(before), np.abs(after)) > least)
            bends.append(np.angle(before * after * now.conj() ** 2)[used])
        if len(bend := np.concatenate(bends)) >= _LEAST_BENDS:
            jitters.append(np.median(np.abs(bend)) / (_MEDIAN_SIZE * np.sqrt(6)))
    return float(max(jitters, default=np.nan))
