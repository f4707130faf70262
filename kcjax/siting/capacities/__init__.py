"""Plans and refutations under capacities."""
