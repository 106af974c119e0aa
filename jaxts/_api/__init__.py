"""The verbs and results users see: fits and forecasts with their labels."""
