"""Capacities, backup and coverage: one formulation, with a model for each."""
