"""The cover method: lower bounds from a few witness rows, by exact set cover."""
