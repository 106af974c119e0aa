"""Users' own modules."""
