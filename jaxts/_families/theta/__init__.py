"""The Theta method as a state-space model."""
