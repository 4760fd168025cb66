"""What is computed from draws. These modules take arrays and models, never a `Fit`."""
