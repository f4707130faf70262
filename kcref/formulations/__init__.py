"""The variants, each as a `Formulation` of the search loop, in plain NumPy."""
