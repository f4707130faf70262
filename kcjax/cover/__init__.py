"""Set cover by row and column generation. Numba and OR-Tools load only when needed."""
