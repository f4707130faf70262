"""What runs a strategy: the ledger of bounds, the clock, the limits and the result."""
