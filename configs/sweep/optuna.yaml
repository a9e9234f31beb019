# @package _global_
# A search for the best validation score, over ranges such as 'model.tmax=interval(0.1,0.6)'.
# Needs the extra `sweeps`.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: ${seed}
