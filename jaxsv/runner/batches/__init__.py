"""Many series at once. Start at `jobs.py`, which maps `fused_run.py` over chunks of them."""
