# @package _global_
# The same search with two objectives: settled cost and the number of weights.
defaults:
  - paper
  - _self_

hydra:
  sweeper:
    objectives: [settled_cost, n_weights]
    params:
      policy.n_neurons: tag(log, int(interval(2, 64)))
