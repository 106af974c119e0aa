"""State-space forms, filters, smoothers and samplers."""
