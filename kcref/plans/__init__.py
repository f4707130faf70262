"""After the radius is settled: shorter trips at the same radius."""
