"""Runs samplers from the host: chains, chunks, threads, progress and storage."""
