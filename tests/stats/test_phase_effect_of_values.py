import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from mne_tacs import combine_phase_effects, phase_effect

RNG = np.random.default_rng(0)
PHASE, NOISE = RNG.uniform(-np.pi, np.pi, 200), RNG.standard_normal(200)


def rate(draw, n_studies=150):
    rngs = map(np.random.default_rng, range(n_studies))
    results = [phase_effect(*draw(rng), n_permutations=99, random_state=rng) for rng in rngs]
    return np.mean([result.pvalue <= 0.05 for result in results])


def participant(rng, depth, preferred):
    phase = rng.uniform(-np.pi, np.pi, 100)
    values = depth * np.cos(phase - preferred) + rng.standard_normal(100)
    return phase_effect(values, phase, n_permutations=199, random_state=rng)


@given(st.floats(-3, 3), st.floats(-9, 9))
def test_a_cosine_is_recovered_at_any_phase_and_scale(preferred, exponent):
    scale = 10**exponent
    effect = phase_effect(scale * (5 + 2 * np.cos(PHASE - preferred) + 0.1 * NOISE), PHASE)
    assert effect.pvalue == 1 / 2000 and effect.trusted and not effect.notes
    found = effect.mean / scale, effect.depth / scale, effect.preferred_phase
    assert found == pytest.approx((5, 2, preferred), abs=0.04)
    assert effect.chance_depth / scale == pytest.approx(0.1 * np.sqrt(4 / 200), rel=0.2)


def test_the_p_value_is_that_of_the_f_test_in_white_noise():
    values = NOISE + 0.15 * np.cos(PHASE)
    left = np.linalg.lstsq(np.c_[PHASE**0, np.cos(PHASE), np.sin(PHASE)], values)[1][0]
    expected = stats.f.sf((200 * values.var() - left) / 2 / (left / 197), 2, 197)
    assert phase_effect(values, PHASE, random_state=0).pvalue == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(("depth", "low", "high"), [(0, 0.01, 0.1), (0.15, 0.85, 1)])
def test_hits_keep_the_nominal_rate_and_have_power(depth, low, high):
    def draw(rng):
        phase = rng.uniform(-np.pi, np.pi, 300)
        return rng.random(300) < 0.5 + depth * np.cos(phase), phase

    assert low <= rate(draw) <= high


@pytest.mark.parametrize(("rho", "step"), [(1, 0.5), (0.7, 0.5), (-0.7, 2.8)])
def test_serial_correlation_of_regular_trials_is_no_effect(rho, step):
    def draw(rng):
        phase = (rng.uniform(0, 7) + step * np.arange(200)) % (2 * np.pi)
        return signal.lfilter([1], [1, -rho], rng.standard_normal(200)), phase

    assert rate(draw) <= 0.1


def test_a_drift_does_not_hide_an_effect():
    values = 2 * NOISE.cumsum() + np.cos(PHASE)
    assert phase_effect(values, PHASE, random_state=0).pvalue < 0.001


@pytest.mark.parametrize(
    ("phase", "message"),
    [
        (np.repeat(np.arange(4) * np.pi / 2, 50), "slow drift"),
        (np.random.default_rng(1).vonmises(0, 1, 200), "prefer one phase"),
    ],
)
def test_a_doubtful_design_is_not_trusted(phase, message):
    with pytest.warns(RuntimeWarning, match=message):
        effect = phase_effect(NOISE, phase)
    assert not effect.trusted and "not trusted" in repr(effect)
    with pytest.warns(RuntimeWarning, match="index 1 cannot be trusted"):
        assert not combine_phase_effects([phase_effect(NOISE, PHASE), effect]).trusted


def test_missing_trials_are_left_out_and_counted():
    values, phase = np.ma.masked_array(NOISE.copy(), np.arange(200) == 3), PHASE.copy()
    values[4], phase[:3] = np.inf, np.nan
    effect = phase_effect(values, phase, random_state=0)
    assert effect.pvalue == phase_effect(NOISE[5:], PHASE[5:], random_state=0).pvalue
    assert effect.used.tolist() == [False] * 5 + [True] * 195
    assert "3 without a phase and 2 with NaN" in effect.notes[0]


def test_unwrapped_radians_are_read_and_noted():
    effect = phase_effect(NOISE, PHASE + 2 * np.pi * np.arange(200))
    assert effect.phase == pytest.approx(PHASE) and "unwrapped" in effect.notes[0]


@pytest.mark.parametrize(
    ("values", "phase", "message"),
    [
        (NOISE[:19], PHASE[:19], "at least 20 trials, got 19"),
        (NOISE, PHASE * np.nan, "200 without a phase"),
        (NOISE, PHASE[1:], "200 trials but 199 phases"),
        (NOISE, np.degrees(PHASE), "deg2rad"),
        (NOISE, PHASE / 2, "do not cover the circle"),
        (NOISE, np.pi * (PHASE > 0), "do not cover the circle"),
        (NOISE > 99, PHASE, "Every trial is the same"),
        (NOISE.reshape(100, 2), PHASE, "as mne.Epochs"),
        (["hit"] * 200, PHASE, "real number or boolean"),
        (NOISE, np.exp(1j * PHASE), "complex"),
    ],
)
def test_bad_input_is_refused(values, phase, message):
    with pytest.raises((ValueError, TypeError), match=message):
        phase_effect(values, phase)


def test_a_group_needs_no_common_phase():
    rng = np.random.default_rng(0)
    group = combine_phase_effects([participant(rng, 0.3, angle) for angle in np.arange(24) / 3.8])
    assert group.pvalue < 1e-4 and group.axis_pvalue > 0.05
    assert group.depth == pytest.approx(0.3, abs=0.05)
    chi2 = -2 * sum(np.log(effect.pvalue) for effect in group.effects)
    assert group.pvalue == pytest.approx(stats.chi2.sf(chi2, 48))


def test_a_common_phase_is_found_whatever_the_polarity():
    rng = np.random.default_rng(0)
    effects = [participant(rng, 0.6, 2 + np.pi * (index % 2)) for index in range(12)]
    group = combine_phase_effects(effects, random_state=0)
    assert group.axis == pytest.approx(2, abs=0.2) and group.axis_pvalue < 0.001
    points = group.plot().axes[0].lines[0].get_ydata()
    assert list(points) == [effect.depth for effect in effects if effect.pvalue < 0.05]


def test_a_group_without_an_effect_has_no_depth_and_one_outlier_is_named():
    rng = np.random.default_rng(2)
    effects = [participant(rng, 0, 0) for _ in range(40)]
    group = combine_phase_effects(effects)
    assert group.pvalue > 0.05 and group.depth < 0.5 * effects[0].chance_depth
    weakest = max(effects, key=lambda effect: effect.pvalue)
    assert "strongest" in combine_phase_effects([weakest, participant(rng, 2, 0)]).notes[0]


def test_a_bad_group_is_refused(study):
    one = phase_effect(NOISE, PHASE)
    for effects, message in (
        (one, "at least 2"),
        ([0.01, 0.2], "results of phase_effect"),
        ([one, one], "twice"),
        ([one, phase_effect(*study(0))], "mixes"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            combine_phase_effects(effects)


def test_the_plot_draws_the_fitted_curve():
    effect = phase_effect(3 + np.cos(PHASE - 1) + 0.01 * NOISE, PHASE)
    degrees, curve = effect.plot().axes[0].lines[-1].get_data()
    assert curve == pytest.approx(3 + np.cos(np.radians(degrees) - 1), abs=0.01)
