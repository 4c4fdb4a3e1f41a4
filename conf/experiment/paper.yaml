# @package _global_
# The paper's nominal case: its microgrid, projection and policy, every day from all four charges.
defaults:
  - override /microgrid: paper
  - override /policy: paper

safety:
  projection: nearest
dataset:
  n_train: null
  n_validation: null
evaluation:
  n_scenarios: null
