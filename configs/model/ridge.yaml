# Ridge regression between lagged EEG and the stimulus.
name: ridge
_target_: aad_torch.models.Ridge
tmin: 0.0  # seconds; a positive lag means EEG after sound
tmax: 0.4
alpha: auto  # λ: a number, a list to search, ledoit_wolf, or auto (a search that suits any unit)
