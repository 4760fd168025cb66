"""Fits of several series together, and what can be asked of them."""
