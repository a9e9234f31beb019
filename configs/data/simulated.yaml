# @package _global_
defaults:
  - override /preprocess: standard
  - override /split: auto

data:
  _target_: aad_torch.datasets.Simulated
  subjects: null  # such as [S1,S2]; null takes all
  select: {}  # labels to keep, such as +data.select.condition=listening
  n_subjects: 8
  n_recordings: 5  # of active listening, per listener
  duration_s: 300
  n_channels: 64
  sfreq: 64
  n_talkers: 2
  response: 1.0  # size of the response to speech: 1 is like real EEG, 0 is none
  ignored_response: 0.3  # the share of it that an ignored talker gets
  switch_every_s: null  # mean time between switches of attention; null for none
  passive: []  # names of passive conditions, such as [reading,film]
  n_passive_recordings: 2  # per passive condition
  lapse_share: 0.0  # the share of an active recording in which attention lapses
  lapse_s: 30
  # What is left of the response, and of alpha, in lapses and passive conditions.
  inattentive_response: 0.0
  inattentive_alpha: 0.7
  seed: ${seed}
