max_steps: 4000  # optimiser steps; the learning rate's schedule spans them
steps_per_epoch: 200  # steps between validations
batch_size: 512
learning_rate: 0.01  # the schedule's peak
patience: 10  # epochs without a better validation loss before stopping
finetune_steps: 1000  # optimiser steps on the closed-loop cost, with policy.finetune=true
finetune_learning_rate: 0.003
weight_decay: 0.0  # the optimiser's, in every phase

# For policy=site alone, which learns from its bill on windows of made-up days.
augmentation: 1.0  # how far those stray from the real days: a factor on the spreads; 0 for not at all
highest_first_cap: 3.0  # in typical loads; fine-tuning starts from the best cap up to this
windows:
  n_days: 8
  n_days_with_peak: 30  # a window is one month to a peak charge
  days_per_batch: 120  # fewer at steps below half an hour
  mixed_share: 0.75  # of windows that take renewables and prices from other weeks...
  season_weeks: 4  # ...at most this far from the load's
  load_spread: 0.15  # deviations of the logarithm of the factor on each series
  renewable_spread: 0.2
  price_spread: 0.6
costates:  # slopes from one pass back through a window, where its bill is continuous
  level_nudges: [0.05, 0.5]  # the least and the most, in the output's own unit
  reserve_nudges: [0.2, 0.6]
  largest_gradient: 0.5  # of one window, in shares of what it could save
  largest_gradient_with_peak: 10.0
what_if:  # elsewhere a trial nudges one output, runs on, and compares the bills
  trials_per_day: 6.0
  cap_trials: 5.0  # in a window, of the outputs for a contract's demand charges
  hold_hours: 0.5  # a shorter nudge drowns in what follows it
  follow_hours: 24.0
  level_nudges: [0.05, 0.5]  # the least and the most, in the output's own unit
  generator_nudges: [0.1, 1.0]
  cap_nudges: [0.02, 0.2]
  tier_nudges: [0.1, 1.0]
  switch_sharpness: 2.0  # the odds of an on/off choice are e to this, times its lead in outputs
  logistic_share: 0.1  # of a switch's slope, so that a choice that is seldom taken is still learned
demand_charges:  # under those of a contract, with teacher=hindsight
  learning_rate_factor: 0.2  # on finetune_learning_rate
  level_trials_factor: 0.5  # on what_if.trials_per_day, to make way for cap_trials
  level_nudges: [0.3, 1.5]  # in place of what_if.level_nudges

# Add an argument with a plus, as in +trainer.optimizer.momentum=0.9. docs/learning.md has examples.
loss:  # of cloning: loss(outputs, targets)
  _target_: torch.nn.MSELoss
optimizer:  # Adam and AdamW get betas=[0.9,0.99] unless you set them; see docs/learning.md
  _target_: torch.optim.AdamW
callbacks: {}  # Lightning's or your own, as NAME: {_target_: module.Class, ...}
