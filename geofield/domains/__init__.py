"""Where a result is wanted: `Grid` and `Points`, and their map to a model's coordinates."""
