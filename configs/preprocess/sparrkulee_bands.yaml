# The five bands of SparrKULee's linear validation, for EEG that is preprocessed already.
defaults:
  - none
  - _self_

views:
  delta:
    filter: {_target_: aad_torch.preprocess.BandPass, band: delta, order: 1}
  theta:
    filter: {_target_: aad_torch.preprocess.BandPass, band: theta, order: 1}
  alpha:
    filter: {_target_: aad_torch.preprocess.BandPass, band: alpha, order: 1}
  beta:
    filter: {_target_: aad_torch.preprocess.BandPass, band: beta, order: 1}
  broadband:
    filter: {_target_: aad_torch.preprocess.BandPass, band: broadband, order: 1}
