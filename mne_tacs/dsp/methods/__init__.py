"""The mathematics of the published removers, one file for each."""
