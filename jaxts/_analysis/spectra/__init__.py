"""Periodograms, spectral estimates and long memory: the room of `jaxts.spectra`."""
