"""Sample moments and their variability: the room of `jaxts.moments`."""
