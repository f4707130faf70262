"""The one search loop beside the paper's tree, and what its formulations share."""
