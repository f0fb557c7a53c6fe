# Stored results of format 3. Later releases must read and reproduce them as they are.
parameters: {kappa: 1.5, theta: 0.04, xi: 0.6, v0: 0.03}
asset: {spot: 100, correlation: -0.7}
times: 4
changes: {0.6: {xi: 0.9}}
quantities: [mean, variance, call(100), geometric-asian(100)]
sampling: qmc
h_max: [1/4, 1/8]
methods: [FT, QE-M, POIS-TD]
M: 2^14
seed: 3
