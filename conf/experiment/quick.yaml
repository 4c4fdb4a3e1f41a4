# @package _global_
# A few days and a short training: enough to see that everything works, not to judge a policy.
dataset:
  n_train: 12
  n_validation: 3
trainer:
  max_steps: 1000
  finetune_steps: 100
evaluation:
  n_scenarios: 4
  references: []
