"""The branch and bound of Ren, You, Hua, Ji and Cao, a module for each of its algorithms.

In the order of the paper: `lower_bound`, `farthest_first`, `upper_bound`, `branching`, `search`,
`assignment`, `tightening`, `symmetry`, `reduction`.

Shapes: S samples, A attributes, K clusters. A region M is an array (2, K, A) of lower and upper
corners; a single box M^k is (2, A). Distances are squared.
"""
