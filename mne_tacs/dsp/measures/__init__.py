"""The mathematics of the diagnostics."""
