# What `gridmimic pretrain` composes. docs/pretraining.md explains the keys.
defaults:
  - config
  - _self_
  - override experiment: site

pretraining:  # counts of made-up sites
  n_taught_sites: 2000  # that the stochastic expert labels
  sites_per_batch: 32  # whose bills make one step of fine-tuning
  new_sites_per_batch: 4  # the others have been in recent batches
  n_validation_sites: 100
  cap_weight: 4.0  # of the cap's error in cloning, against a level's

policy:
  pretrained: null
  n_layer: 3
  n_neurons: 64
trainer:
  max_steps: 25000
  learning_rate: 0.005
  finetune_steps: 1500
  finetune_learning_rate: 0.0003
  weight_decay: 0.02
  steps_per_epoch: 500
  loss: {_target_: torch.nn.SmoothL1Loss, beta: 0.1}
microgrid:
  n_generators: 0
