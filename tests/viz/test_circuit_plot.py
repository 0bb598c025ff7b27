import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mne_tacs import ModulationFilter, read_remover
from mne_tacs.simulation import simulate_recording


def fitted(**options):
    sim = simulate_recording(**{"n_channels": 8, "duration": 20, "sfreq": 200} | options)
    return ModulationFilter().fit(sim.stim).circuits_[0]


def by_label(fig):
    return {ax.get_ylabel(): ax for ax in fig.axes if ax.get_ylabel().endswith("(%)")}


def map_titles(fig):
    return [ax.get_title() for ax in fig.axes if ax.images]


@pytest.fixture(scope="module")
def ramped():
    return fitted(blocks=[(1, 9), (11, 19)], ramp=1)


def test_ramps_do_not_hide_the_changes_of_gain(ramped):
    axes = by_label(ramped.plot(show=False))
    in_phase, quadrature = (axes[name].get_ylim() for name in ("In phase (%)", "Quadrature (%)"))
    assert 95 < in_phase[0] < 100 < in_phase[1] < 105
    assert np.ptp(in_phase) == pytest.approx(np.ptp(quadrature))
    assert np.nanmin(axes["Size (%)"].lines[0].get_ydata()) < 5


def test_lines_are_the_gains_and_skip_the_pause(ramped):
    line = by_label(ramped.plot(show=False))["In phase (%)"].lines[0]
    row, drawn = np.abs(ramped.pattern).argmax(), line.get_ydata()
    (gap,) = np.flatnonzero(np.isnan(drawn))
    assert line.get_xdata()[gap - 1] < 10 < line.get_xdata()[gap + 1]
    expected = 100 * (ramped.gains[row] / ramped.pattern[row]).real
    np.testing.assert_allclose(np.delete(drawn, gap), expected, atol=1e-3)


def test_n_maps(ramped):
    assert len(map_titles(ramped.plot(1, show=False))) == 2
    assert map_titles(ramped.plot(0, show=False)) == ["Steady artifact (peak)"]
    with pytest.raises(ValueError, match="n_maps"):
        ramped.plot(-1)


def test_a_montage_with_two_phases_shows_both(ramped):
    pattern = np.abs(ramped.pattern).mean() * 1j ** np.arange(8)
    assert "90°" in map_titles(replace(ramped, pattern=pattern).plot(0, show=False))[1]


def test_channels_without_positions_get_dots_in_microvolts(ramped):
    fig = replace(ramped, info=ramped.info.copy().set_montage(None)).plot(show=False)
    assert not map_titles(fig)
    assert fig.axes[0].collections[0].get_offsets()[:, 1].max() == pytest.approx(1e4, rel=0.03)


def test_one_channel_has_no_map_and_its_name_stays_text():
    circuit = fitted(n_channels=1)
    circuit.info.rename_channels({"P3": r"$\oops$"})
    fig = circuit.plot(show=False)
    fig.canvas.draw()
    assert len(fig.axes) == len(by_label(fig))


def test_each_type_of_meg_sensor_has_its_own_maps():
    fig = fitted(ch_type="meg", n_channels=18).plot(0, show=False)
    assert len(map_titles(fig)) == 2
    assert {"fT", "fT/cm"} <= {ax.get_ylabel() for ax in fig.axes}


def test_format_1_has_no_empty_panels(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "removers/saved_removers_v1.zip") as archive:
        remover = read_remover(archive.extract("ModulationFilter.h5", tmp_path))
    fig = remover.circuits_[0].plot(show=False)
    assert len(fig.axes) == 1 and "format 1" in fig.get_suptitle()
