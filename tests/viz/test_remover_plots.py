import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

import mne_tacs
from mne_tacs import viz
from mne_tacs.simulation import simulate_recording
from mne_tacs.viz._common import plot_channel_map


@pytest.fixture(scope="module")
def sim():
    return simulate_recording(n_channels=8, sfreq=200.0, duration=40.0, blocks=[(20, 40)], ramp=0.0)


@pytest.mark.filterwarnings("ignore:The stimulation starts")
def test_kernel_and_response_of_a_comb(sim):
    comb = mne_tacs.CombFilter(n_periods=4, direction="causal").fit(sim.stim)
    delays, weights = viz.plot_kernel(comb).axes[0].containers[0].markerline.get_data()
    np.testing.assert_allclose(delays, np.arange(5) / 10, atol=1e-4)
    np.testing.assert_allclose(weights, [1, -0.25, -0.25, -0.25, -0.25])
    _, ax = plt.subplots()
    viz.plot_response(comb, np.array([10.0, 12.5, 20.0]), axes=ax)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), [0, 1, 0], atol=1e-3)


@pytest.mark.filterwarnings("ignore:The stimulation starts")
def test_kernel_of_the_dft_filter_is_a_cosine(sim):
    dft = mne_tacs.DFTFilter().fit(sim.stim)
    delays, taps = viz.plot_kernel(dft).axes[0].lines[0].get_data()
    assert np.corrcoef(taps, -np.cos(2 * np.pi * 10 * delays))[0, 1] > 0.4


def test_components_are_marked_as_removed_or_kept(sim):
    sass = mne_tacs.SASS(n_components=2).fit(sim.stim, sham=sim.sham)
    _, removed, kept = viz.plot_eigenvalues(sass).axes[0].lines
    np.testing.assert_array_equal(removed.get_ydata(), sass.eigenvalues_[:2])
    assert len(kept.get_ydata()) == 6
    titles = [ax.get_title() for ax in viz.plot_patterns(sass, 6).axes]
    assert [title.split()[-1] for title in titles] == 2 * ["removed"] + 4 * ["kept"]


def test_signal_loss_is_drawn_in_percent(sim):
    remover = mne_tacs.ModulationFilter().fit(sim.stim)
    freqs, drawn = viz.plot_signal_loss(remover).axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn, 100 * np.median(remover.signal_loss(freqs)[1], axis=0))
    assert abs(freqs[np.argmax(drawn)] - 10) < 0.3


@pytest.mark.filterwarnings("ignore:The stimulation starts")
def test_the_wrong_remover_is_refused(sim):
    with pytest.raises(NotFittedError):
        viz.plot_kernel(mne_tacs.CombFilter(10))
    with pytest.raises(TypeError, match="needs a SASS, got CombFilter"):
        viz.plot_eigenvalues(mne_tacs.CombFilter(10).fit(sim.stim))


def test_traces_come_from_the_block(sim):
    before, after, sham = viz.plot_traces(sim.stim, sim.truth, sham=sim.sham).axes
    assert np.abs(before.lines[0].get_ydata()).max() == pytest.approx(10000, rel=0.05)
    assert after.get_ylim() == sham.get_ylim()
    assert after.get_ylim()[1] < 200


def test_spectra_and_maps_hold_the_power_while_the_current_is_on(sim):
    name = sim.stim.ch_names[0]
    rms = 1e6 * sim.stim.get_data(name, tmin=20).std()
    close = viz.plot_spectra(sim.stim, sim.truth, sham=sim.sham, picks=name).axes[1]
    freqs, power = close.lines[0].get_data()
    assert np.sqrt(np.trapezoid(power, freqs)) == pytest.approx(rms, rel=0.02)
    dots = viz.plot_topographies(sim.stim, picks=name).axes[0].collections[0]
    assert dots.get_offsets()[0, 1] == pytest.approx(rms, rel=0.02)


def test_epochs_and_mixed_sensors():
    sim = simulate_recording(n_channels=18, ch_type="meg", sfreq=100.0, duration=20.0)
    stim, truth = (mne.make_fixed_length_epochs(raw, 2.0) for raw in (sim.stim, sim.truth))
    fig = viz.plot_topographies(stim, truth)
    assert sum(len(ax.images) for ax in fig.axes) == 4
    assert {ax.get_ylabel() for ax in fig.axes} == {"", "fT RMS", "fT/cm RMS"}


def test_maps_fall_back_to_dots_and_keep_names_as_text(sim):
    info = mne.create_info([r"$\bad{$", "b"], 100.0, "eeg")
    fig, (dots, scalp) = plt.subplots(1, 2)
    plot_channel_map(np.array([1.0, np.nan]), info, dots)
    plot_channel_map(np.r_[np.nan, 1:8], mne.pick_info(sim.stim.info, range(8)), scalp)
    fig.canvas.draw()
    assert (len(dots.images), len(scalp.images)) == (0, 1)


def test_a_map_spans_its_colour_bar(sim):
    _, ax = plt.subplots()
    plot_channel_map(np.linspace(-1, 9, 8), sim.stim.copy().pick("eeg").info, ax, cmap="viridis")
    assert ax.images[0].get_clim() == (-1, 9)
