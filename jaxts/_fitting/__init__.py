"""The optimiser, batching, inference and the record of a fit, for any family."""
