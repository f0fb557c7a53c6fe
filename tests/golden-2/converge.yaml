# Stored results of format 2. Later releases must read and reproduce them as they are.
parameters: {kappa: 2, lambda: 0.05, a: [0.4, 1.5, 6], x0: 0.04, T: 0.75}
h_max: [2^-2, 2^-3, 2^-4]
methods: [EA, FT, HOS, {method: HOS, strategy: halving, label: HOS-halving}]
backstop: TM
reference: {cap: 13}
M: 300
seed: 2
