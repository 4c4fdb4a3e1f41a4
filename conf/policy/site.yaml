# For real sites on the protected plant. The network corrects the charge levels that the forecasts
# suggest, caps the month's peak and switches the generators. It ends by learning from its own bill.
defaults:
  - baseline
  - _self_

name: site
n_layer: 2
n_neurons: 32
output: levels
label: expert
finetune: true
demonstrations:
  teacher: hindsight
