"""Farthest-first, in the form that suits each space."""
