"""The ensemble: its members, what it learns from earlier origins, and its forecast distribution."""
