# How networks are trained. Linear models are solved, and ignore this.
_target_: aad_torch.tasks.Training
window_s: 5.0 # windows of training and validation; task.windows_s sets those of testing
hop_s: 1.0
batch_size: 128 # windows in one step of one process, each shown in every order of its candidates
stretch_size: 32 # consecutive windows that stay together when the rest is shuffled
random_imposters: false # true draws the imposters of training anew for each epoch
learning_rate: 0.001 # of Adam
max_epochs: 50
patience: 5 # epochs without a lower validation loss before training stops
