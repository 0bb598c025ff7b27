"""Recordings with a known answer, to test a method before trusting it."""

from ._recording import simulate_recording
from ._result import SimulatedRecording
from ._score import RecoveryScore, recovery_score
from ._trials import SimulatedTrials, simulate_trials

__all__ = [
    "RecoveryScore",
    "SimulatedRecording",
    "SimulatedTrials",
    "recovery_score",
    "simulate_recording",
    "simulate_trials",
]
