_target_: hydra_plugins.gridmimic_sweeper.sweepers.ShardSweeper
n_jobs: 2  # jobs that share out the shards
