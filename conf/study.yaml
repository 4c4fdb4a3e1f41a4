# What `gridmimic study` composes: config.yaml, and the cells to run. docs/study.md has each key.
defaults:
  - config
  - study: paper
  - _self_
  - override hydra/launcher: joblib

output_dir: outputs/study  # fixed, so that the same command resumes
