# One process for each GPU.
defaults:
  - default
  - _self_

accelerator: cuda
devices: auto  # on each node; auto takes all
strategy: ddp
