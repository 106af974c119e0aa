"""Classical estimators and order criteria: the room of `jaxts.estimators`."""
