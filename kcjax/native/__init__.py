"""Compiling with Numba. It loads only when a solve needs it."""
