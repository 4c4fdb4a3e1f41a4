max_steps: 4000  # optimiser steps; the learning rate's schedule spans them
steps_per_epoch: 200  # steps between validations
batch_size: 512
learning_rate: 0.01  # the schedule's peak
patience: 10  # epochs without a better validation loss before stopping
finetune_steps: 1000  # optimiser steps on the closed-loop cost, with policy.finetune=true
finetune_learning_rate: 0.003
weight_decay: 0.0  # the optimiser's, in every phase
augmentation: 1.0  # policy=site: how far made-up training days stray from the real ones; 0 for none

# Add an argument with a plus, as in +trainer.optimizer.momentum=0.9. docs/learning.md has examples.
loss:  # of cloning: loss(outputs, targets)
  _target_: torch.nn.MSELoss
optimizer:  # Adam and AdamW get betas=[0.9,0.99] unless you set them
  _target_: torch.optim.AdamW
callbacks: {}  # Lightning's or your own, as NAME: {_target_: module.Class, ...}
