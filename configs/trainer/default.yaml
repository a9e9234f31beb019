# One device: a GPU if there is one. docs/configs.md lists the further keys of Lightning's
# Trainer that can be added, as in +trainer.gradient_clip_val=1.
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true  # for networks also bf16-mixed or 16-mixed; linear models ignore it
