"""The Brownian path, and the ways in which a loop reads it.

`tree` defines the shared path. `stream` reads it on a dyadic mesh, and `descent` at any time.
`direct` draws increments without it, which is cheaper where no other mesh has to see the same path.
"""
