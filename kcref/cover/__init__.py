"""The witness method, plainly: lower bounds from a few rows that no K centers can serve."""
