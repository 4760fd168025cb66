"""Saved fits, checkpoints and ArviZ, from plain records."""
