# The paper's method: net-load features, and noise on the expert's actions.
defaults:
  - baseline
  - _self_

name: paper
n_beta: 3
t_w: 6
demonstrations:
  noise:
    generator_kw: null
    grid_kw: null
