# @package _global_
# The backward model of the SparrKULee paper: the envelope from each listener's EEG, in five bands.
# From the BDF files, add data=sparrkulee_raw preprocess=sparrkulee_raw_bands.
defaults:
  - override /data: sparrkulee
  - override /preprocess: sparrkulee_bands
  - override /split: within
  - override /task: reconstruction
  - override /model: ridge

split:
  per_subject: true
  scaling: channel

model:
  tmin: -0.1
  tmax: 0.4
  alpha: [1.0e-6, 1.0e-4, 1.0e-2, 1.0, 1.0e+2, 1.0e+4, 1.0e+6]

task:
  n_shifts: 100
  pooled_null: true  # a listener's null holds the shifts of all their recordings

published:
  source: the SparrKULee paper
  n_subjects: 85
  n_recordings: 666
  figures:
    - {label: "Listeners with tracking, delta", metric: pearson, variant: delta, statistic: n_above_chance, value: 85}
    - {label: "Recordings with no tracking in any band", statistic: n_untracked, value: 11}
    - {label: "Median r of audiobooks, delta", metric: pearson, variant: delta, statistic: median, labels: {stimulus_type: audiobook}, value: 0.184}
    - {label: "Median r of podcasts, delta", metric: pearson, variant: delta, statistic: median, labels: {stimulus_type: podcast}, value: 0.133}
