"""Samplers of the models of several series."""
