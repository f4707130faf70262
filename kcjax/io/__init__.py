"""Reading and writing files. The solver's core imports none of this."""
