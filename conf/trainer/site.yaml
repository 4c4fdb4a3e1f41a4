# For policy=site: a short cloning, since its bill teaches it more than the teacher does.
defaults:
  - default
  - _self_

max_steps: 600
finetune_steps: 3000
finetune_learning_rate: 0.01
weight_decay: 0.1
augmentation: 1.5
