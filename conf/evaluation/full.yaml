# Every test scenario, whole runs of consecutive days, and the stress table.
defaults:
  - default
  - _self_

n_scenarios: null
consecutive_runs: null
stress_scenarios: 24
