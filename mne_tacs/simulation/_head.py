"""Sensors around a spherical head, and the patterns that sources leave on them."""

from dataclasses import dataclass

import mne
import numpy as np

from ..dsp._stats import divide
from ..dsp._types import FloatArray

HEAD_RADIUS = 0.095
# Sizes are given in volts; these factors make them as usual for MEG as they are for EEG.
_UNITS_PER_VOLT = {"mag": 2e-8, "grad": 5e-7}
# Any first few of these cover the head evenly; the first 64 make a usual cap.
_CAP_ORDER = (
    "P3 F4 O2 C3 P4 F3 O1 C4 Fz Pz T7 T8 Fp1 Fp2 P7 P8 F7 F8 Cz Oz FC1 FC2 CP1 CP2 FC5 FC6 "
    "CP5 CP6 PO3 PO4 AF3 AF4 POz CPz PO7 PO8 P1 P2 C1 C2 F1 F2 P5 P6 C5 C6 F5 F6 CP3 CP4 FC3 FC4 "
    "TP7 TP8 FT7 FT8 AF7 AF8 TP9 TP10 FT9 FT10 Fpz Iz"
)


@dataclass(frozen=True)
class Head:
    """Where the data channels are, seen from the centre of the head."""

    types: list[str]
    directions: FloatArray  # (n_channels, 3), of length 1
    axes: FloatArray  # (n_channels, 3), along which a gradiometer takes its difference

    @property
    def units(self) -> FloatArray:
        """Each channel's unit per volt, as a column."""
        return np.array([[_UNITS_PER_VOLT.get(kind, 1.0)] for kind in self.types])

    def dipole_patterns(self, positions: FloatArray, moments: FloatArray) -> FloatArray:
        """Return (n_channels, n_dipoles) fields, the largest of each sensor type being 1."""
        types = np.array(self.types)
        fields = _potential(HEAD_RADIUS * self.directions, positions, moments)
        coils = 0.12 * self.directions
        for kind, shifts in (("mag", [(1, 0.0)]), ("grad", [(1, 0.008), (-1, -0.008)])):
            if (rows := types == kind).any():
                fields[rows] = sum(
                    sign * _radial_field(coils[rows] + shift * self.axes[rows], positions, moments)
                    for sign, shift in shifts
                )
        return self._normalise(fields)

    def current_pattern(self, anode: FloatArray, cathode: FloatArray) -> FloatArray:
        """Return the field of a current between two scalp directions, the largest being 1."""
        ends = HEAD_RADIUS * unit(np.array([anode, cathode]))
        distance = np.linalg.norm(HEAD_RADIUS * self.directions[:, None] - ends, axis=-1)
        field = (1 / np.hypot(distance, 0.025)) @ [[1.0], [-1.0]]
        is_meg = np.isin(self.types, list(_UNITS_PER_VOLT))
        path = self.dipole_patterns(ends.mean(axis=0)[None], (ends[1] - ends[0])[None])
        field[is_meg] = path[is_meg]
        return self._normalise(field)[:, 0]

    def random_maps(self, n_maps: int, rng: np.random.Generator) -> FloatArray:
        """Return (n_channels, n_maps) of variance 1, in which neighbours are much alike."""
        waves = 2.5 * rng.standard_normal((n_maps, 3, 16))
        angles = self.directions @ waves + rng.uniform(0, 2 * np.pi, (n_maps, 1, 16))
        smooth = np.cos(angles).sum(axis=-1).T / np.sqrt(8)
        return np.sqrt(0.85) * smooth + np.sqrt(0.15) * rng.standard_normal(smooth.shape)

    def _normalise(self, fields: FloatArray) -> FloatArray:
        for kind in set(self.types):
            rows = np.array(self.types) == kind
            fields[rows] = divide(fields[rows], np.abs(fields[rows]).max())
        return fields


def unit(vectors: FloatArray) -> FloatArray:
    """Return vectors (last axis) scaled to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def read_head(info: mne.Info) -> Head:
    """Return the channels' geometry; if one has no position, all are spread evenly."""
    locs = np.array([ch["loc"] for ch in info["chs"]])
    positions = locs[:, :3]
    if not (np.isfinite(positions).all() and positions.any(axis=1).all()):
        positions = _even_directions(len(locs))
    axes = np.nan_to_num(locs[:, 3:6])
    axes[~axes.any(axis=1)] = [1.0, 0.0, 0.0]
    return Head(info.get_channel_types(), unit(positions), axes)


def make_info(n_channels: int, ch_type: str, sfreq: float) -> mne.Info:
    """Return the description of a cap or a helmet, with positions."""
    if ch_type != "eeg":
        return _helmet_info(n_channels, ch_type, sfreq)
    chosen = _CAP_ORDER.split()[:n_channels]
    if len(chosen) == n_channels:
        montage = mne.channels.make_standard_montage("easycap-M1")
        names = [name for name in montage.ch_names if name in chosen]
    else:
        names = [f"E{number}" for number in range(1, n_channels + 1)]
        positions = dict(zip(names, HEAD_RADIUS * _even_directions(n_channels), strict=True))
        montage = mne.channels.make_dig_montage(positions, coord_frame="head")
    return mne.create_info(names, sfreq, "eeg").set_montage(montage, verbose="error")


def _helmet_info(n_channels: int, ch_type: str, sfreq: float) -> mne.Info:
    # As in a Vectorview: at each site, sensor 1 is a magnetometer and 2 and 3 are gradiometers.
    digits = {"mag": [1], "grad": [2, 3], "meg": [1, 2, 3]}[ch_type]
    sites = _even_directions(-(-n_channels // len(digits)))
    sensors = [(site, digit) for site in range(len(sites)) for digit in digits][:n_channels]
    info = mne.create_info(
        [f"MEG {site + 1:03d}{digit}" for site, digit in sensors],
        sfreq,
        ["mag" if digit == 1 else "grad" for _, digit in sensors],
    )
    info["dev_head_t"] = mne.Transform("meg", "head")
    for ch, (site, digit) in zip(info["chs"], sensors, strict=True):
        normal = sites[site]
        x_axis = unit(np.cross([0.0, 0.0, 1.0], normal))
        if digit == 3:
            x_axis = np.cross(normal, x_axis)
        ch["loc"][:] = np.r_[0.12 * normal, x_axis, np.cross(normal, x_axis), normal]
    return info


def _even_directions(count: int) -> FloatArray:
    """Return a Fibonacci spiral over the part of the sphere that a cap covers."""
    height = 1 - 1.15 * (np.arange(count) + 0.5) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count) - 2.0
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _potential(points: FloatArray, positions: FloatArray, moments: FloatArray) -> FloatArray:
    offsets = points[:, None] - positions
    # The added length blurs the pattern, as the skull does.
    return (offsets * moments).sum(axis=-1) / ((offsets**2).sum(axis=-1) + 0.02**2) ** 1.5


def _radial_field(points: FloatArray, positions: FloatArray, moments: FloatArray) -> FloatArray:
    offsets = points[:, None] - positions
    field = (np.cross(moments, offsets) * unit(points)[:, None]).sum(axis=-1)
    return field / np.linalg.norm(offsets, axis=-1) ** 3
