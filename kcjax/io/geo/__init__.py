"""Geometry, and what its coordinates mean."""
