"""Figures, from plain tables. Start at `canvas.py`; `results/` chooses what to draw."""
