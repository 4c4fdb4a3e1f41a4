# What `gridmimic fleet FOLDER` uses. See docs/fleets.md.
_target_: hydra_plugins.gridmimic_sweeper.sweepers.FleetSweeper
sites: ???  # the folder
leave_out: []  # names of sites, or patterns
n_jobs: null  # workers, each running site after site; null is one a core, or 16 on Slurm
