"""Configured, resumable and distributed runs."""
