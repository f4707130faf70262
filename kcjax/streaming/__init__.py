"""Passes over the rows and sites that the search does not hold, and what they collect."""
