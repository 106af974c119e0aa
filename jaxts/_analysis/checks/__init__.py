"""Tests of randomness, whiteness, unit roots and ARCH effects: the room of `jaxts.checks`."""
