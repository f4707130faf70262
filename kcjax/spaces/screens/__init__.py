"""Quick brackets on the distances between wide rows."""
