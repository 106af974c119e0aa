"""What coefficients imply, and the prediction recursions: the room of `jaxts.algebra`."""
