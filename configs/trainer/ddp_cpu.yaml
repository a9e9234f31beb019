# Two processes on the CPU.
defaults:
  - default
  - _self_

accelerator: cpu
devices: 2
strategy: ddp
