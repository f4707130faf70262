"""The fast set-cover engine. Numba and OR-Tools load only when a question needs them."""
