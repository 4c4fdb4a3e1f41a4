# Learns from a teacher that values stored energy, then from its own closed-loop cost.
defaults:
  - baseline
  - _self_

name: farsighted
n_layer: 2
n_neurons: 64
outlook: true
output: battery
label: expert
finetune: true
demonstrations:
  teacher: farsighted
