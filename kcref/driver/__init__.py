"""The one loop, and what it asks of a strategy, a backend and a team."""
