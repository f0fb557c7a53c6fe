# Stored results of format 2. Later releases must read and reproduce them as they are.
parameters: {kappa: 1.5, theta: 0.04, xi: [0.3, 1], v0: 0.03, T: 2}
asset: {spot: 100, correlation: -0.7, rate: 0.02, dividend: 0.01}
quantities: [mean, variance, root, bond, forward, call(100), put(80), {quantity: x-call, strike: 0.05}]
h_max: [1/2, 1/8]
methods: [FT, QE, QE-M, IVI, POIS-TD, {method: POIS-GE, terms: 2}, EA]
backstop: FT
M: 2000
seed: 2
