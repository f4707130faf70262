"""The tuned witness method. Numba and OR-Tools load only when a question needs them."""
