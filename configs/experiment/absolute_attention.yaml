# @package _global_
# Is the listener listening at all? The recipe and decoder of Roebben et al., on simulated listeners.
# For your own, add data=manifest data.path=FILE. For the gated analyses, add task=gated.
defaults:
  - override /task: absolute
  - override /preprocess: absolute_attention
  - override /model: ridge
