"""Parts that any family may build on."""
