# For policy=site, whose bill teaches it more than a teacher does.
defaults:
  - default
  - _self_

# null takes the value for the policy's teacher, which is none if it starts from pretrained weights.
max_steps: null
finetune_steps: null
finetune_learning_rate: null
weight_decay: null
by_teacher:
  none: {max_steps: 1, finetune_steps: 400, finetune_learning_rate: 0.0005, weight_decay: 0.0}
  stochastic: {max_steps: 4000, finetune_steps: 1500, finetune_learning_rate: 0.001, weight_decay: 0.02}
  other: {max_steps: 600, finetune_steps: 3000, finetune_learning_rate: 0.01, weight_decay: 0.1}
augmentation: 1.5
