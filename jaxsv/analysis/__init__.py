"""What is computed from draws, as `diagnostics/`, `evidence/` and `forecast/`.

These modules take arrays and models, never a `Fit`.
"""
