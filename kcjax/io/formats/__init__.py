"""A reader for each file format. `opening` tells which one a file needs."""
