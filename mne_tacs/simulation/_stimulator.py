"""The stimulator's current, and the patterns with which the channels pick it up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, signal

from ..dsp._types import ComplexArray, FloatArray
from ._head import Head
from ._noise import coloured_noise

WAVEFORMS = ("sine", "square", "sawtooth", "pulse", "am", "ti", "noise")
_PULSE_DUTY = 0.05
_MAX_ORDER = 8192
# Directions of the anode and cathode of each circuit; the first is close to Cz and Oz.
_ELECTRODES = np.array(
    [
        [[0.05, 0.1, 1.0], [-0.1, -1.0, -0.05]],
        [[0.8, 0.5, 0.5], [0.7, -0.7, 0.3]],
        [[-0.7, 0.6, 0.5], [-0.9, -0.3, 0.1]],
    ]
)


@dataclass(frozen=True)
class StimulatorSettings:
    """What the stimulator does, and how much of it reaches the converter."""

    freqs: tuple[float, ...]
    waveform: str
    carrier: float
    demodulation: float
    harmonics: Sequence[float]
    bandwidth: float
    clock_error: float
    clock_wander: float
    blocks: FloatArray | None
    ramp: float
    new_phase: bool


def read_blocks(blocks: Any, duration: float, ramp: float) -> FloatArray | None:
    """Return the blocks as (n_blocks, 2) seconds, or refuse them."""
    if blocks is None:
        return None
    try:
        spans = np.array(blocks, float).reshape(len(blocks), 2)
    except (TypeError, ValueError):
        spans = np.empty((0, 2))
    edges = np.r_[0, spans.ravel(), duration]
    if not len(spans) or not (np.diff(edges) >= 0).all() or not np.diff(spans).all():
        raise ValueError(
            f"blocks must be (start, stop) pairs, in order and apart, from 0 to {duration:g} s, "
            f"got {blocks!r}."
        )
    if np.diff(spans).min() < 2 * ramp:
        raise ValueError(
            f"A block of {np.diff(spans).min():g} s cannot hold two ramps of {ramp:g} s. "
            "Lower ramp or lengthen the block."
        )
    return spans


class Stimulator:
    """The analytic waves that make up the artifact, each with its complex pattern.

    ``(patterns @ waves).real`` is the artifact for an amplitude of 1 and steady gains.
    """

    def __init__(
        self, protocol: StimulatorSettings, head: Head, times: FloatArray, rng: np.random.Generator
    ) -> None:
        self._protocol, self._head, self._times = protocol, head, times
        self._sfreq = 1 / times[1]
        clock, *circuits = rng.spawn(1 + len(protocol.freqs))
        self._clock = self._run_clock(clock)
        self.envelope = self._ramps()
        self.current = np.zeros(len(times), complex)  # free of the electrodes' distortion
        self._parts: list[tuple[ComplexArray, ComplexArray]] = []
        for index, freq in enumerate(protocol.freqs):
            self._add_circuit(index, freq, circuits[index])
        self.patterns = np.array([part[0] for part in self._parts]).reshape(-1, len(head.types)).T
        self.waves = np.array([part[1] for part in self._parts]).reshape(-1, len(times))

    def _run_clock(self, rng: np.random.Generator) -> FloatArray:
        """Return the stimulator's time at each of the amplifier's samples."""
        clock = self._times * (1 + 1e-6 * self._protocol.clock_error)
        if wander := self._protocol.clock_wander:
            speed = coloured_noise(
                lambda f: np.exp(-((f / 0.3) ** 2)) / np.hypot(f, 0.01),
                1,
                len(clock),
                self._sfreq,
                rng,
            )[0]
            clock += 1e-6 * wander * np.cumsum(speed - speed.mean()) / (speed.std() * self._sfreq)
        return clock

    def _ramps(self) -> FloatArray:
        if self._protocol.blocks is None:
            return np.ones(len(self._times))
        envelope, ramp = np.zeros(len(self._times)), self._protocol.ramp
        for start, stop in self._protocol.blocks:
            inside = (self._times >= start) & (self._times < stop)
            to_edge = np.minimum(self._times[inside] - start, stop - self._times[inside])
            envelope[inside] = np.minimum(to_edge / ramp, 1) if ramp else 1
        return envelope

    def _cycles(self, freq: float, rng: np.random.Generator) -> FloatArray:
        """Return the phase in cycles, from a random start."""
        blocks, (starts,) = self._protocol.blocks, rng.spawn(1)
        cycles = freq * self._clock + starts.uniform()
        if blocks is not None and self._protocol.new_phase:
            for start in blocks[1:, 0]:
                cycles[self._times >= start] += starts.uniform(0.1, 0.9)
        return cycles

    def _field(self, circuit: int, rng: np.random.Generator) -> ComplexArray:
        anode, cathode = _ELECTRODES[circuit % 3] + 0.08 * rng.standard_normal((2, 3))
        # The electrodes' capacitance delays each channel a little differently.
        delays = 0.04 * self._head.random_maps(1, rng)[:, 0]
        return self._head.current_pattern(anode, cathode) * np.exp(1j * delays)

    def _add_circuit(self, index: int, freq: float, rng: np.random.Generator) -> None:
        waveform = self._protocol.waveform
        field, cycles = self._field(index, rng), self._cycles(freq, rng)
        if freq == 0:
            self._drive(field.real.astype(complex), np.ones(len(cycles), complex))
        elif waveform == "noise":
            self._drive(field, self._noise(freq, rng))
        elif waveform in ("am", "ti"):
            self._add_carriers(index, freq, field, cycles, rng)
        else:
            n_orders = min(int(self._protocol.bandwidth / freq), _MAX_ORDER)
            self._drive(field, _periodic(_series(waveform, n_orders), cycles))
            self._add_lines(field, freq, cycles, dict(enumerate(self._protocol.harmonics, 2)), rng)

    def _add_carriers(
        self,
        index: int,
        freq: float,
        field: ComplexArray,
        cycles: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        protocol = self._protocol
        carrier_cycles = self._cycles(protocol.carrier, rng)
        sizes = {1: 1.0, **dict(enumerate(protocol.harmonics, 2))}
        if protocol.waveform == "am":
            lines = [(-1, field, 0.25), (0, field, 0.5), (1, field, 0.25)]
            # The square of the envelope (1 + cos) / 2 holds a quarter as much at twice the rate.
            sizes[2] = sizes.get(2, 0.0) + 0.25
        else:
            lines = [(0, field, 0.5), (1, self._field(index + 1, rng), 0.5)]
        for shift, pattern, size in lines:
            if abs(protocol.carrier + shift * freq) <= protocol.bandwidth:
                wave = np.exp(2j * np.pi * (carrier_cycles + shift * cycles))
                self._drive(pattern, size * wave)
        # A square law favours the channels near the electrodes, each to a degree of its own.
        bend = np.abs(field) ** 2 * np.exp(0.5 * self._head.random_maps(1, rng)[:, 0])
        self._add_lines(protocol.demodulation * bend / bend.max() + 0j, freq, cycles, sizes, rng)

    def _add_lines(
        self,
        field: ComplexArray,
        freq: float,
        cycles: FloatArray,
        sizes: dict[int, float],
        rng: np.random.Generator,
    ) -> None:
        """Add the lines that distortion makes: order -> size in the worst channel of `field`."""
        for order, size in sizes.items():
            own, phase = self._head.random_maps(2, rng).T
            pattern = field * np.exp(0.3 * own + 0.3j * phase) if order > 1 else field
            if size and field.any() and order * freq <= self._protocol.bandwidth:
                pattern = pattern * (size * np.abs(field).max() / np.abs(pattern).max())
                # Distortion grows faster than the current does.
                wave = self.envelope**2 * np.exp(2j * np.pi * order * cycles)
                self._parts.append((pattern, wave))

    def _drive(self, pattern: ComplexArray, wave: ComplexArray) -> None:
        wave = wave * self.envelope
        self.current += wave
        self._parts.append((pattern, wave))

    def _noise(self, low: float, rng: np.random.Generator) -> ComplexArray:
        def band(freqs: FloatArray) -> FloatArray:
            return ((freqs >= low) & (freqs <= self._protocol.bandwidth)).astype(float)

        noise = coloured_noise(band, 1, len(self._times), self._sfreq, rng)[0]
        return signal.hilbert(noise / 3)


def _series(waveform: str, n_orders: int) -> ComplexArray:
    """Return the Fourier coefficients, order 1 first, of a waveform of mean 0 and height 1."""
    orders = np.arange(1, n_orders + 1)
    if waveform == "square":
        return np.asarray(-4j / np.pi * (orders % 2) / orders, complex)
    if waveform == "sawtooth":
        return np.asarray(2j / np.pi / orders, complex)
    if waveform == "pulse":
        return 2 * _PULSE_DUTY * np.sinc(orders * _PULSE_DUTY) + 0j
    return np.ones(1, complex)


def _periodic(coefficients: ComplexArray, cycles: FloatArray) -> ComplexArray:
    """Return the analytic sum of a Fourier series at phases given in cycles."""
    if len(coefficients) == 1:
        return coefficients[0] * np.exp(2j * np.pi * cycles)
    # Looking up one finely sampled period costs the same for any number of orders.
    n_table = fft.next_fast_len(max(2**16, 512 * len(coefficients)))
    table = fft.ifft(np.r_[0, coefficients], n_table, norm="forward")
    return np.interp(cycles % 1 * n_table, np.arange(n_table + 1), np.r_[table, table[0]])
