"""Capacities, backup and coverage: one search over the radius, and a module for each."""
