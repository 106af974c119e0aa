"""Data files and saved fits."""
