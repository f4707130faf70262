"""The backend of the paper's tree in JAX: many nodes at once, on any number of ranks."""
