"""Reading networks."""
