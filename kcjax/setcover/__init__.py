"""Set cover: incidence, reductions, local search, the LP, cuts and branching. No geometry."""
