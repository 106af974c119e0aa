"""Labels and dates: from the containers users hold to batches, and back."""
