# @package _global_
# A site's policy, searched for the lowest bill on validation days. Use it with experiment=site.
defaults:
  - override /hydra/sweeper: optuna
  - override /hydra/launcher: joblib

hydra:
  sweeper:
    objectives: [bill]
    params:
      trainer.finetune_steps: tag(log, int(interval(100, 2000)))
      trainer.finetune_learning_rate: tag(log, interval(0.00005, 0.005))
      trainer.augmentation: interval(0, 2)
