# Stored results of format 3. Later releases must read and reproduce them as they are.
parameters: fits.csv
asset: {spot: 1}
times: 2
changes: {0.6: {theta: 0.06, rho: -0.3}}
quantities: [bond, asian(1)]
h_max: [1/2, 1/4, 1/8, 1/16]
methods: [FT, QE-W]
eps: 5e-3
M: 1000
seed: 3
