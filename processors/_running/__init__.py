"""Chunks, executors, retries and checkpoints, and the record of what was read."""
