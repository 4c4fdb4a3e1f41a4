# Parameters live in conf/. The first stage resolves them into params.yaml: never edit that file.
vars:
  - stage: python -m gridmimic.commands.dvc_stages
  - trained: [baseline, paper, farsighted]

stages:
  configure:
    cmd: ${stage} configure
    deps:
      - conf
      - data/raw
    outs:
      - params.yaml:
          cache: false
          persist: true

  profile:
    cmd: ${stage} profile
    deps:
      - data/raw
      - src/gridmimic/profiles
    params:
      - data
    outs:
      - data/profile.parquet

  demonstrate:
    foreach: ${trained}
    do:
      cmd: ${stage} demonstrate ${item}
      deps:
        - data/profile.parquet
        - src/gridmimic/microgrid
        - src/gridmimic/profiles
        - src/gridmimic/expert
        - src/gridmimic/simulation
        - src/gridmimic/learning
      params:
        - tariff
        - microgrid
        - safety
        - forecast
        - expert
        - dataset
        - policies.${item}.demonstrations
      outs:
        - data/demonstrations/${item}

  train:
    foreach: ${trained}
    do:
      cmd: ${stage} train ${item}
      deps:
        - data/demonstrations/${item}
        - src/gridmimic/policy
        - src/gridmimic/learning
      params:
        - seed
        - trainer
        - policies.${item}
      outs:
        - data/policies/${item}

  evaluate:
    foreach: ${trained}
    do:
      cmd: ${stage} evaluate ${item}
      deps:
        - data/profile.parquet
        - data/demonstrations/${item}
        - data/policies/${item}
        - src/gridmimic/policy
        - src/gridmimic/simulation
        - src/gridmimic/evaluation
        - src/gridmimic/experiments/references.py
        - src/gridmimic/experiments/report.py
      params:
        - dataset
        - evaluation
      outs:
        - data/runs/${item}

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
