"""What is solved: the problem, its rows and metrics, the options and the result."""
