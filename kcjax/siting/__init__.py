"""The fast forms of `kcref.formulations.siting`: sparse lists, local searches and CP-SAT."""
