# Stored results of format 3. Later releases must read and reproduce them as they are.
parameters:
  - {name: calm, kappa: 2, theta: 0.05, xi: 0.25, v0: 0.04}
  - {name: wild, kappa: 0.5, theta: 0.04, xi: 0.6, v0: 0.03}
times: [0.3, 0.5, 0.75]
changes: {0.4: {kappa: 1}, 0.5: {theta: 0.06}}
h_max: [2^-3, 2^-4]
methods: [EA, FT, QE-W]
backstop: TM
reference: {cap: 12}
M: 300
seed: 3
