# Stored results of format 2. Later releases must read and reproduce them as they are.
# Its verdict is wrong: the reference has κh far above 1, so the error is 40 times too small.
parameters: {kappa: 2e4, lambda: 0.05, a: 0.5, x0: 0.04}
h_max: 1/8
methods: IF
M: 300
