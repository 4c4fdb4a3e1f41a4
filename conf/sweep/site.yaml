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
      policy.n_neurons: tag(log, int(interval(8, 64)))
      trainer.finetune_learning_rate: tag(log, interval(0.002, 0.03))
      trainer.weight_decay: tag(log, interval(0.01, 1))
      trainer.augmentation: interval(0, 2)
