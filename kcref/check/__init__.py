"""`verify`. It computes its own distances, and shares no code with a method or a backend."""
