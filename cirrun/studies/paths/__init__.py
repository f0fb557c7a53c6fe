"""`simulate`: the paths of one method on one case, with no statistics.

`request` checks the arguments, `sampling` makes the paths, and `diagnostics` warns of a sample that
is plainly wrong.
"""
