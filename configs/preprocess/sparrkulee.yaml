# SparrKULee's own pipeline, from raw EEG and audio to 64 Hz.
_target_: aad_torch.preprocess.Recipe
steps:
  highpass:
    _target_: aad_torch.preprocess.BandPass
    low: 0.5
    order: 1
    padlen: 3
    stimuli: false
  spikes:
    _target_: aad_torch.preprocess.InterpolateSpikes
    threshold: 500  # µV
  align:
    _target_: aad_torch.preprocess.Align
    interpolation: linear
  artefacts:
    _target_: aad_torch.preprocess.WienerFilter
    eye_threshold: 5
    eye_highpass: null
    delay: 3
  resample:
    _target_: aad_torch.preprocess.Resample
    sfreq: 64
    upsample: false  # slower EEG keeps its rate
    hold_edges: false
  # The same as before resampling, in a sixteenth of the time.
  reference:
    _target_: aad_torch.preprocess.Rereference
    channels: null
  stimulus:
    _target_: aad_torch.preprocess.Envelope
    combine: sum  # as in the published files; the paper says mean
views: {}
