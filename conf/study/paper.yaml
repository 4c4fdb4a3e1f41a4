parts: [scaling, sizes, ablation, defaults, final, forecasts]
n_jobs: 2  # workers; each is one job of the launcher and runs cell after cell
results_dir: ${output_dir}/results

microgrids: [default, paper]  # names or files; `defaults`, `final` and `forecasts` take the first
policies: [baseline, paper, farsighted]
n_generators: [1, 2, 3, 4, 5]
horizons: [12, 24, 36, 48]
n_layers: [2, 6, 10]
n_neurons: [5, 10, 40]
tariffs: [blocks, spot]  # of `final` and `forecasts`
n_seeds: 5  # of `ablation` and `final`
timing_scenarios: 6

# Overrides for each size of cell. Those on the command line come after them.
small:
  - dataset.n_train=107
  - dataset.n_validation=12
  - trainer.max_steps=2500
  - trainer.finetune_steps=400
  - evaluation.n_scenarios=114
nominal:
  - dataset.n_train=null
  - dataset.n_validation=null
  - evaluation.n_scenarios=null
final:
  - evaluation=full
