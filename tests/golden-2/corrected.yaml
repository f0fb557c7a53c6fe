# Stored results of format 2. Later releases must read and reproduce them as they are.
# Its verdicts are wrong: κh is over 1 on every level, and the estimate misses by many eps.
parameters: {kappa: 50, lambda: 0.04, sigma: 2, x0: 0.04}
quantities: {quantity: x-call, strike: 0.1}
h_max: [1, 1/2, 1/4]
methods: NV
eps: 2e-4
M: 10000
