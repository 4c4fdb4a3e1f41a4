# For real sites on the protected plant. The network corrects the charge levels that the forecasts
# suggest, caps the month's peak and switches the generators. It ends by learning from its own bill.
defaults:
  - baseline
  - _self_

name: site
# auto takes the weights that ship, unless the site has generators or a peak fee in tiers, or you
# choose a shape or a teacher.
pretrained: auto  # or a file of `gridmimic pretrain`; null trains from scratch
n_layer: null  # null takes the pretrained network's, or else that of from_scratch
n_neurons: null
from_scratch: {n_layer: 2, n_neurons: 32}
output: levels
label: expert
finetune: true
demonstrations:
  teacher: auto  # none for pretrained weights, hindsight with generators or tiers, and else stochastic
