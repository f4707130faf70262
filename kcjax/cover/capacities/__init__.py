"""Capacities: a flow says what is served, and the load of a site is a knapsack."""
