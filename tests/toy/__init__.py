"""A family that jaxts does not have, to show what adding one takes: this folder and one registry line."""
