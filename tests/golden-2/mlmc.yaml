# Stored results of format 2. Later releases must read and reproduce them as they are.
parameters: {kappa: 2, lambda: 0.05, a: [0.2, 1.5], y0: 0.2}
asset: {spot: 1, correlation: -0.7}
quantities: [bond, call(1)]
h_max: [1/2, 1/4, 1/8, 1/16]
methods: [EA, FT, HOS]
eps: [5e-3, 2e-3]
M: 1000
seed: 2
