# @package _global_
# A site's policy, searched for the lowest bill on validation days. Use it with experiment=site.
defaults:
  - override /hydra/sweeper: optuna
  - override /hydra/launcher: joblib

hydra:
  sweeper:
    objectives: [bill]
    params:
      policy.n_layer: int(interval(1, 3))
      policy.n_neurons: tag(log, int(interval(16, 128)))
      trainer.finetune_learning_rate: tag(log, interval(0.0005, 0.01))
