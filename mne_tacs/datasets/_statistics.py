"""The tests of Haslacher 2021, figures 3, 4, 8 and 9."""

import numpy as np
from scipy import stats

from ..dsp._types import FloatArray

PValues = dict[tuple[str, str], float]


def compare_amplitudes(sham: FloatArray, stim: FloatArray, cleaned: FloatArray) -> PValues:
    """Return t-tests on trials: is `stim` the largest, and does `cleaned` differ from `sham`."""
    return {
        ("sham", "stim"): float(stats.ttest_ind(stim, sham, alternative="greater").pvalue),
        ("stim", "cleaned"): float(stats.ttest_rel(stim, cleaned, alternative="greater").pvalue),
        ("sham", "cleaned"): float(stats.ttest_ind(sham, cleaned).pvalue),
    }


def compare_phases(
    sham: FloatArray, stim: FloatArray, cleaned: FloatArray, stim_is: str = "two-sided"
) -> PValues:
    """Return Wallraff tests: do the phases scatter differently around their own means.

    With `stim_is` "greater", the tests against `stim` ask whether it scatters more.
    """
    sham, stim, cleaned = (_angular_distances(phases) for phases in (sham, stim, cleaned))
    return {
        ("sham", "stim"): _wilcoxon(stim, sham, stim_is, paired=False),
        ("stim", "cleaned"): _wilcoxon(stim, cleaned, stim_is, paired=True),
        ("sham", "cleaned"): _wilcoxon(sham, cleaned, "two-sided", paired=False),
    }


def compare_group(
    sham: FloatArray, stim: FloatArray, cleaned: FloatArray, *, stim_is: str, paired: bool
) -> PValues:
    """Return Wilcoxon tests on participants; the artifact makes `stim` "greater" or "less"."""
    return {
        ("sham", "stim"): _wilcoxon(stim, sham, stim_is, paired),
        ("stim", "cleaned"): _wilcoxon(stim, cleaned, stim_is, paired),
        ("sham", "cleaned"): _wilcoxon(sham, cleaned, "two-sided", paired),
    }


def detectable_difference(first: FloatArray, second: FloatArray) -> float:
    """Return the difference of means that a two-sided t-test at 0.05 finds four times in five."""
    freedom = len(first) + len(second) - 2
    pooled = np.sqrt((len(first) * first.var() + len(second) * second.var()) / freedom)
    error = pooled * np.sqrt(1 / len(first) + 1 / len(second))
    return float(stats.t.ppf([0.975, 0.8], freedom).sum() * error)


def _angular_distances(phases: FloatArray) -> FloatArray:
    directions = np.exp(1j * phases)
    return np.abs(np.angle(directions * directions.mean().conj()))


def _wilcoxon(first: FloatArray, second: FloatArray, alternative: str, paired: bool) -> float:
    if not paired:
        return float(stats.mannwhitneyu(first, second, alternative=alternative).pvalue)
    if np.array_equal(first, second):
        return 1.0
    return float(stats.wilcoxon(first, second, alternative=alternative).pvalue)
