# A made-up year that resembles Victoria, Australia. It needs no file.
kind: synthetic
seed: 0
n_days: 365
step_minutes: 5
