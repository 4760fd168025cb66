"""A file for each public call, named after it."""
