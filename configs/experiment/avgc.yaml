# @package _global_
# The authors' linear baseline on AV-GC-AAD: 1 to 9 Hz at 20 Hz, each trial left out in turn.
# Gaze follows attention in some conditions, so also run it by condition:
#   -m +data.select.condition=NoVisuals,FixedVideo,MovingVideo,MovingTargetNoise
defaults:
  - override /data: avgc
  - override /preprocess: standard
  - override /split: recording
  - override /task: selective
  - override /model: ridge

preprocess:
  steps:
    resample:
      sfreq: 20

split:
  scaling: channel

model:
  tmax: 0.4
  alpha: ledoit_wolf

published:
  source: the audit in Mike-boop/cnsp_datasets (64 Hz, lags to 250 ms)
  n_subjects: 13
  figures:
    - {label: "Accuracy, 60 s", metric: accuracy, window_s: 60, value: 0.77}
