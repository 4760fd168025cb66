"""Markov chain kernels: pure functions that work under `jit` and `vmap`."""
