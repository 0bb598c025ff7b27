"""The mathematics of ModulationFilter: a periodic waveform times slowly changing gains."""
