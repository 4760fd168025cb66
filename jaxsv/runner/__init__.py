"""Runs samplers from the host, on threads or devices.

Start at `chains/` for one fit or `batches/` for many. Both get their programs from `compiling/`.
"""
