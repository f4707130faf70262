"""The fast forms of `kcref.siting`: sparse lists, local searches and CP-SAT."""
