# @package _global_
# Builds the demonstrations alone, in several jobs. A later run finds them in the cache.
defaults:
  - override /hydra/sweeper: shards
  - override /hydra/launcher: joblib
