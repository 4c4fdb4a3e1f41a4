# Every part and figure from a few tiny cells: enough to see that it works, not to judge a policy.
defaults:
  - paper
  - _self_

microgrids: [default]
n_generators: [3]
horizons: [6, 12]
n_layers: [2]
n_neurons: [10]
tariffs: [blocks]
n_seeds: 2
timing_scenarios: 1

small:
  - dataset.n_train=2
  - dataset.n_validation=1
  - trainer.max_steps=20
  - trainer.finetune_steps=2
  - evaluation.n_scenarios=2
nominal: ${.small}
final:
  - dataset.n_train=2
  - dataset.n_validation=1
  - trainer.max_steps=20
  - trainer.finetune_steps=2
  - evaluation.n_scenarios=2
  - evaluation.consecutive_runs=1
  - evaluation.stress_scenarios=1
