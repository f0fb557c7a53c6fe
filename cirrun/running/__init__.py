"""Gets work units done, on threads or on Dask, with checkpoints. It knows nothing of CIR.

A study hands its units to a `runner.Runner`. That looks for each in `checkpoints`, and gives the
missing ones to a pool: `pool.Threads` on this machine, or a `cluster.Cluster`.
"""
