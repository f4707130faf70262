"""From whatever the caller passes to `Rows`, one way.

`sources` picks a kind of table: `frames`, `layers`, `chunks`, `npy` or `sparse`. Each turns its
values into a matrix through `numbers`, and is a `table.Rows`.
"""
