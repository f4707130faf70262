"""The branch and bound of Ren, You, Hua, Ji and Cao. Each `alg` module opens with its algorithm.

`bounds` is Sections 3.1 and 3.2, and `branching` is 3.3. `tree` keeps the open nodes, and
`numpy_backend` applies the algorithms to rows in NumPy.

Shapes: S samples, A attributes, K clusters. A region M is an array (2, K, A) of lower and upper
corners; a single box M^k is (2, A). Distances are squared. Everything speaks of solutions with
an objective of at most alpha; no others are of interest.
"""
