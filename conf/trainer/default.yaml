max_steps: 4000  # optimiser steps; the learning rate's schedule spans them
steps_per_epoch: 200  # steps between validations
batch_size: 512
learning_rate: 0.01  # the schedule's peak
patience: 10  # epochs without a better validation loss before stopping
finetune_steps: 1000  # optimiser steps on the closed-loop cost, with policy.finetune=true
finetune_learning_rate: 0.003
weight_decay: 0.0  # AdamW's, in both phases
augmentation: 1.0  # policy=site: how far made-up training days stray from the real ones; 0 for none
