# @package _global_
# Several jobs of a sweep at once, on this machine. Needs the extra `sweeps`.
defaults:
  - override /hydra/launcher: joblib

hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: 2
