# @package _global_
# Task 2 of the ICASSP 2024 Auditory EEG challenge: a mel spectrogram, in segments of 30 s.
# data.root must hold the challenge's 10-band mel files, which SparrKULee's download lacks.
defaults:
  - override /data: sparrkulee
  - override /split: within
  - override /task: reconstruction
  - override /model: vlaai

data:
  feature: mel

task:
  windows_s: [30]

training:
  window_s: 5.0
  batch_size: 10
  stretch_size: 1
  max_epochs: 100
  patience: 10

published:
  source: the ICASSP 2024 challenge (scored on new listeners)
  n_subjects: 85
  figures:
    - {label: "Baseline, 30 s", metric: pearson, window_s: 30, value: 0.0214}
    - {label: "Winner, 30 s", metric: pearson, window_s: 30, value: 0.0420}
