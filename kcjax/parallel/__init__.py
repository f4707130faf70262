"""Ranks, threads and checkpoints."""
