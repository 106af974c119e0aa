"""jaxts beside its peers. Run `make benchmark`."""
