# @package _global_
# Task 1 of the ICASSP 2024 Auditory EEG challenge: five candidates of 5 s.
defaults:
  - override /data: sparrkulee
  - override /split: within
  - override /task: match_mismatch
  - override /model: dilated_conv

task:
  windows_s: [5]
  n_candidates: 5
  arbitrary: true  # the challenge draws its imposters at random

training:
  window_s: 5.0
  batch_size: 64
  stretch_size: 8
  random_imposters: true
  max_epochs: 100

published:
  source: the ICASSP 2024 challenge (scored on new listeners)
  n_subjects: 85
  figures:
    - {label: "Dilated baseline, 5 s", metric: accuracy, variant: arbitrary, window_s: 5, value: 0.5074}
    - {label: "Winner, 5 s", metric: accuracy, variant: arbitrary, window_s: 5, value: 0.6280}
