"""GARCH and its relatives."""
