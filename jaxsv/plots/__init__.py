"""Figures from tables and arrays. Matplotlib is imported only when one is made."""
