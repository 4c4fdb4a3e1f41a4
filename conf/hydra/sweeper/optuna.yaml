# docs/sweeps.md explains each key.
_target_: hydra_plugins.gridmimic_sweeper.sweepers.OptunaSweeper
n_trials: 30  # the study's total, over all commands that work on it
n_jobs: 2  # workers; each is one job of the launcher and runs trial after trial
storage: sqlite:///optuna.db
study_name: null  # null names the study after its settings, so the same command resumes it
objectives: [settled_cost]  # on validation days; add n_weights for a Pareto front
sampler:
  seed: 0
  n_startup_trials: 10  # drawn at random, before TPE takes over
prune_percentile: 60  # stop a trial that lags behind this percentile of finished ones; null: never
n_seeds: 3  # fresh trainings of the winner, each tested once; 0 leaves the test days unseen
params: {}
