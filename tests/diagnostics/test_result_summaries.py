import pytest

from mne_tacs.simulation import simulate_recording


@pytest.mark.parametrize(("heartbeat", "count"), [(1e-2, "2 of 2"), (0, "0 of 2")])
def test_printing_a_result_gives_its_finding(heartbeat, count):
    sim = simulate_recording(11, n_channels=2, duration=120, sfreq=200, heartbeat=heartbeat)
    tacs, beats = sim.stim.tacs, sim.heartbeats
    assert f"p < 0.05: {count}" in repr(tacs.envelope_locking(beats, random_state=0))
    assert f"heartbeat {count}" in repr(tacs.find_side_peaks(heartbeats=beats))
    assert f"contaminated channels: {count}" in repr(tacs.kernel_spectrum(beats))


def test_printing_a_result_points_to_its_caveats():
    sim = simulate_recording(11, n_channels=2, duration=120, sfreq=200)
    with_carrier, without = (
        raw.tacs.envelope_locking(sim.heartbeats, sim.freq, random_state=0)
        for raw in (sim.stim, sim.truth)
    )
    assert "notes" not in repr(with_carrier)
    assert "read its notes" in repr(without)


def test_printing_a_residual_gives_its_size_in_each_unit():
    sim = simulate_recording(n_channels=3, ch_type="meg", duration=30, sfreq=100)
    text = repr(sim.stim.tacs.residual_artifact(sim.stim))
    # Uncleaned, the one magnetometer holds a sinusoid with a peak of 200 pT.
    assert float(text.split("median ")[1].split(" fT RMS")[0]) == pytest.approx(141e3, rel=0.03)
    assert "8 to 12 Hz" in text
    assert "fT/cm RMS, upper bound" in text
