# @package _global_
# `gridmimic fleet FOLDER sweep=fleet`: the search of site.yaml, for the best mean validation score.
defaults:
  - site
  - _self_

hydra:
  sweeper:
    objectives: [score]
    n_seeds: 1
