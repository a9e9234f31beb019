# @package _global_
# Task 2 of the ICASSP 2023 Auditory EEG challenge: the envelope, in segments of 60 s.
defaults:
  - override /data: sparrkulee
  - override /split: within
  - override /task: reconstruction
  - override /model: vlaai

task:
  windows_s: [60]

training:
  window_s: 10.0
  batch_size: 64
  stretch_size: 1
  max_epochs: 100

published:
  source: the ICASSP 2023 challenge (scored on its own test set)
  n_subjects: 85
  figures:
    - {label: "Linear baseline, 60 s", metric: pearson, window_s: 60, value: 0.1023}
    - {label: "Winner, 60 s", metric: pearson, window_s: 60, value: 0.1589}
