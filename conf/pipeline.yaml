# What dvc.yaml runs: config.yaml, with one section under `policies` for each policy that it trains.
defaults:
  - config
  - policy@policies.baseline: baseline
  - policy@policies.paper: paper
  - policy@policies.farsighted: farsighted
  - optional pipeline: ${trainer}  # experiment=site picks trainer=site; Hydra cannot follow a null
  - _self_
  - override policy: null
  - override data: raw  # the synthetic year while data/raw/ is empty

policy: {}  # keys set here apply to every policy

fleet: {}  # overrides for the sites in data/sites/, such as {trainer: none}

# The first stage removes this key. So it can tell when `dvc exp run` has composed params.yaml.
freshly_composed: true
