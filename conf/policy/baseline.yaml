# Plain cloning of the expert's own closed loop. docs/learning.md explains each key.
name: baseline
pretrained: null  # only policy=site can start from pretrained weights
n_layer: 6
n_neurons: 10
activation: gelu  # or relu, silu, tanh
network: {_target_: null}  # your own torch.nn.Module, in the place of those three keys
extra_features: {_target_: null}  # your own function; docs/own-code.md explains both
n_beta: 0  # curtailment levels in the net-load features
t_w: 0  # steps of net-load features, at most the horizon
outlook: false  # also see the clock and the published prices beyond the horizon
output: action  # action: the grid's power is an output. battery: it follows from the balance
label: applied  # applied: the noisy action. expert: the teacher's clean one
dagger_rounds: 0
finetune: false  # after cloning, train on the closed-loop cost; needs output=battery
demonstrations:
  teacher: expert  # or farsighted: the expert with a value on its plan's last charge
  noise:
    # Standard deviations. null follows the battery's size: 30 kW on the built-in microgrids.
    generator_kw: 0.0
    grid_kw: 0.0
    curtailment: 0.0
    correlation: 0.0  # from -1 to 1
    covariance: null  # a full matrix instead: generators, grid, curtailment
