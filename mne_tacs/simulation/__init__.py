"""Recordings with a known answer, to test a method before trusting it."""

from ._recording import SimulatedRecording, simulate_recording
from ._trials import RecoveryScore, SimulatedTrials, recovery_score, simulate_trials

__all__ = [
    "RecoveryScore",
    "SimulatedRecording",
    "SimulatedTrials",
    "recovery_score",
    "simulate_recording",
    "simulate_trials",
]
