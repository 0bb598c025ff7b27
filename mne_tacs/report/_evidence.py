"""What the checks of a recording have found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from .._core.channels import display_unit
from .._core.recordings import (
    other_currents,
)
from ..diagnostics._kernel_spectrum import KernelSpectrum
from ..diagnostics._locking import EnvelopeLocking
from ..diagnostics._physiology import event_rate
from ..diagnostics._residual import ResidualArtifact
from ..diagnostics._side_bands import SidePeaks
from ..diagnostics._stability import SpatialStability
from ..dsp._types import FloatArray, IntArray
from ..dsp.detection._search import Detection

ALPHA = 0.05
MOST_ARTIFACT = 0.25  # of a band's power, in a channel that can still be trusted


@dataclass
class Assessment:
    """What is known of a recording and its cleaning. What is missing is explained in `skipped`."""

    stim: Any
    cleaned: Any
    sham: Any
    remover: Any
    info: mne.Info  # of the channels that were looked at
    hints: list[float]  # the frequencies that the user or the remover gave
    found: Detection | None = None
    left: Detection | None = None  # the strongest stimulation that is still in `cleaned`
    blocks: FloatArray = field(default_factory=lambda: np.empty((0, 2)))  # s, in a Raw
    bad_seconds: float = 0.0  # under BAD annotations, in a Raw
    flat: list[str] = field(default_factory=list)
    clipped: list[str] = field(default_factory=list)
    events: dict[str, IntArray] = field(default_factory=dict)  # by rhythm
    residuals: list[ResidualArtifact] = field(default_factory=list)  # one for each frequency
    harmonics: list[ResidualArtifact] = field(default_factory=list)  # the strongest, if cleaned
    locking: dict[str, EnvelopeLocking] = field(default_factory=dict)  # by rhythm
    locking_after: dict[str, EnvelopeLocking] = field(default_factory=dict)
    side_peaks: SidePeaks | None = None
    reach: KernelSpectrum | None = None
    stability: SpatialStability | None = None
    skipped: dict[str, str] = field(default_factory=dict)  # check: reason
    notes: list[str] = field(default_factory=list)

    @property
    def is_direct(self) -> bool:
        """Whether the stimulation was said to be tDCS."""
        return self.hints[:1] == [0]

    @property
    def freq(self) -> float | None:
        """The frequency that was found, 0 for tDCS."""
        return self.found.freq if self.found is not None else 0.0 if self.is_direct else None

    @property
    def raw_sham(self) -> mne.io.BaseRaw | None:
        """The sham, if it is continuous."""
        return self.sham if isinstance(self.sham, mne.io.BaseRaw) else None

    @property
    def contaminated(self) -> list[str]:
        """The channels in which much of a band is artifact, the worst first."""
        if not self.residuals:
            return []
        shares = np.max([artifact_share(r.estimate, r) for r in self.residuals], axis=0)
        names = self.info["ch_names"]
        return [names[row] for row in np.argsort(-shares) if shares[row] > MOST_ARTIFACT]

    @property
    def emptied(self) -> list[str]:
        """The channels in which a band holds under a quarter of the brain's expected power."""
        gone = [np.flatnonzero(r.total < r.background / 2) for r in self.residuals]
        return [self.info["ch_names"][row] for row in sorted(set().union(*gone))]

    @property
    def unchecked(self) -> list[float]:
        """The frequencies of further currents, at which no residual was estimated."""
        if self.found is None:
            return []
        return other_currents(self.found, [self.found.freq, *self.hints])

    @property
    def overlooked(self) -> Detection | None:
        """The stimulation in the cleaned recording, if no residual accounts for it."""
        if (left := self.left) is None:
            return None
        row = np.argmax(left.amplitudes[0])
        size = left.amplitudes[0, row] * display_unit(self.info.get_channel_types()[row])[0]
        for residual in self.residuals + self.harmonics:
            if (
                residual.band[0] <= left.freq <= residual.band[1]
                and size < 10 * residual.upper[row]
            ):
                return None
        return left

    def rate(self, rhythm: str) -> float | None:
        """Return the beats or breaths a minute."""
        if rhythm not in self.events:
            return None
        return 60 * event_rate(self.events[rhythm], self.info["sfreq"])

    def key_figures(self) -> dict[str, Any]:
        """Return plain values under fixed keys. Sizes are of the first type of channel."""
        figures: dict[str, Any] = {"stimulation_found": self.found is not None, "freq": self.freq}
        keys = ("unit", "median", "upper_median", "upper_max", "band_low", "band_high")
        values: tuple[Any, ...] = (None,) * len(keys)
        if self.residuals:
            first = self.residuals[0]
            rows = np.array(first.units) == first.units[0]
            sizes = (np.median(first.estimate[rows]), *np.percentile(first.upper[rows], [50, 100]))
            values = (first.units[0], *map(float, (*sizes, *first.band)))
        figures |= {f"residual_{key}": value for key, value in zip(keys, values, strict=True)}
        for rhythm in ("heartbeat", "breathing"):
            figures[f"{rhythm}_rate"] = self.rate(rhythm)
            for when, results in (("before", self.locking), ("after", self.locking_after)):
                pvalue = float(results[rhythm].pvalue) if rhythm in results else None
                figures[f"{rhythm}_p_{when}"] = pvalue
        untrusted = dict.fromkeys(self.clipped + self.flat + self.contaminated + self.emptied)
        return figures | {"untrusted_channels": list(untrusted), "checks_skipped": [*self.skipped]}

    def attempt(self, check: str, run: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Return the result of a check, or note why the data do not allow it."""
        try:
            result = run(*args, **kwargs)
        except ValueError as error:
            self.skipped[check] = str(error)
            return None
        self.notes += [f"{check}: {note}" for note in getattr(result, "notes", ())]
        return result


def artifact_share(sizes: FloatArray, residual: ResidualArtifact) -> FloatArray:
    """Return sizes as shares of the power in the residual's band."""
    return (sizes / np.where(residual.total > 0, residual.total, np.inf)) ** 2
