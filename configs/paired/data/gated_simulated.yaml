# @package _global_
data:
  n_subjects: 6
  n_channels: 24
  sfreq: 128
  lapse_share: 0.3
