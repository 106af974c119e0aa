"""Differences, filters, decompositions and transforms: the room of `jaxts.trend`."""
