"""The model families: a folder each, one contract, and the registry that finds them."""
