"""`Kriging`, its predictions, and cross-validation."""
