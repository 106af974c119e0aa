"""Argument checks, batching and small linear algebra that every room uses."""
