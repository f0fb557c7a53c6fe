# Stored results of format 3. Later releases must read and reproduce them as they are.
parameters: fits.csv
asset: {spot: 100, rate: 2%, dividend: 1%}
times: [0.3, 1, 1.5]
changes: {0.4: {kappa: 1, correlation: -0.9}, 1: {theta: 0.09, rate: 3%}}
quantities:
  - mean
  - call(100)
  - asian(100)
  - geometric-asian(100)
  - variance-swap
  - {quantity: forward-start, start: 1}
  - {quantity: up-and-out, strike: 100, barrier: 130}
h_max: [1/2, 1/8]
methods: [FT, QE-M, POIS-TD]
M: 2000
seed: 3
