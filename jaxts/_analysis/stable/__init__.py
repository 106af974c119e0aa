"""Linear processes with infinite variance: the room of `jaxts.stable`."""
