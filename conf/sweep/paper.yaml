# @package _global_
# The paper's hyperparameters, searched for the lowest settled cost on validation days.
defaults:
  - override /policy: paper
  - override /hydra/sweeper: optuna
  - override /hydra/launcher: joblib

hydra:
  sweeper:
    params:
      policy.n_layer: int(interval(1, 8))
      policy.n_neurons: tag(log, int(interval(8, 64)))
      policy.n_beta: int(interval(1, 5))
      policy.t_w: int(interval(1, 12))
      # Few levels, so that trials share demonstrations. Every combination gives a valid covariance.
      policy.demonstrations.noise.generator_kw: choice(0, 10, 30)
      policy.demonstrations.noise.grid_kw: choice(0, 10, 30)
      policy.demonstrations.noise.curtailment: choice(0, 0.001)
      policy.demonstrations.noise.correlation: choice(-0.5, 0, 0.5)
