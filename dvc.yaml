# Parameters live in conf/. The first stage resolves them into params.yaml: never edit that file.
# A stage lists the code that it imports; tests/workflow/runs/test_sources.py holds it to that.
vars:
  - stage: python -m gridmimic.workflow.commands.dvc_stages
  - src: src/gridmimic
  # Any other under `policies` in params.yaml joins these, as `site` does with experiment=site.
  - policies: {baseline: {}, paper: {}, farsighted: {}}

stages:
  configure:
    cmd: ${stage} configure
    deps:
      - conf
      - data/raw
      - ${src}/workflow/commands/dvc_stages.py
      - ${src}/workflow/config
    outs:
      - params.yaml:
          cache: false
          persist: true

  profile:
    cmd: ${stage} profile
    deps:
      - data/raw
      - ${src}/common
      - ${src}/tariffs
      - ${src}/plant
      - ${src}/data
      - ${src}/workflow/commands/dvc_stages.py
      - ${src}/workflow/config
    params:
      - data
      - forecast.inputs
    outs:
      - data/profile.parquet

  demonstrate:
    foreach: ${policies}
    do:
      cmd: ${stage} demonstrate ${key}
      deps:
        - data/profile.parquet
        - ${src}/common
        - ${src}/tariffs
        - ${src}/plant
        - ${src}/data
        - ${src}/workflow/commands/dvc_stages.py
        - ${src}/workflow/config
        - ${src}/forecasting
        - ${src}/expert
        - ${src}/control
        - ${src}/learning
        - ${src}/deployment
        - ${src}/compat/policy_format.py
        - ${src}/paper/conditions.py
        - ${src}/workflow/runs/cache.py
        - ${src}/workflow/runs/case.py
        - ${src}/workflow/runs/stages.py
      params:
        - tariff
        - microgrid
        - safety
        - forecast
        - expert
        - dataset
        - policies.${key}.demonstrations
      outs:
        - data/demonstrations/${key}

  train:
    foreach: ${policies}
    do:
      cmd: ${stage} train ${key}
      deps:
        - data/profile.parquet
        - data/demonstrations/${key}
        - ${src}/common
        - ${src}/tariffs
        - ${src}/plant
        - ${src}/data
        - ${src}/workflow/commands/dvc_stages.py
        - ${src}/workflow/config
        - ${src}/forecasting
        - ${src}/expert
        - ${src}/control
        - ${src}/learning
        - ${src}/deployment
        - ${src}/compat/policy_format.py
        - ${src}/paper/conditions.py
        - ${src}/workflow/runs/cache.py
        - ${src}/workflow/runs/case.py
        - ${src}/workflow/runs/stages.py
      params:
        - tariff
        - microgrid
        - safety
        - forecast
        - expert
        - dataset
        - seed
        - trainer
        - policies.${key}
      outs:
        - data/policies/${key}

  evaluate:
    foreach: ${policies}
    do:
      cmd: ${stage} evaluate ${key}
      deps:
        - data/profile.parquet
        - data/demonstrations/${key}
        - data/policies/${key}
        - ${src}
      params:
        - tariff
        - microgrid
        - safety
        - forecast
        - expert
        - dataset
        - evaluation
      outs:
        - data/runs/${key}

  # Every site in data/sites/. Its folder stays, so only the sites that changed are run again.
  fleet:
    cmd: ${stage} fleet
    deps:
      - data/sites
      - conf
      - ${src}
    params:
      - fleet
    outs:
      - data/fleet:
          persist: true

metrics:
  - data/runs/baseline/metrics.json
  - data/runs/paper/metrics.json
  - data/runs/farsighted/metrics.json

plots:
  - Settled cost on validation days:
      x: step
      y:
        data/runs/baseline/history.csv: validation_cost
        data/runs/paper/history.csv: validation_cost
        data/runs/farsighted/history.csv: validation_cost
  - data/runs/baseline/plots
  - data/runs/paper/plots
  - data/runs/farsighted/plots
