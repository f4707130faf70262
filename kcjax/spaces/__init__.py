"""Points in memory, behind one protocol for the row pass and the site pass."""
