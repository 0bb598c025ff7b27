"""The mathematics: arrays in, arrays out, time last. Internal; imports nothing of MNE."""
