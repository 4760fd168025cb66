"""What one cell can be, and the `Column` that the other packages pass to each other."""
