# @package _global_
# The analysis of Eqlimi et al. (2020). Their data is not public, so it runs on a simulated study.
# For your own, add data=manifest data.path=FILE, and name its columns below.
defaults:
  - override /data: simulated_study
  - override /task: spectral
  - override /preprocess: learning_in_noise

task:
  factors: [task, background]
  score: exam
  topic: topic
  background: background
  reference: PK
