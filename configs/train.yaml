# A later group may choose and adjust the earlier ones. The command line beats them all.
defaults:
  - _self_
  - preprocess: standard
  - split: auto
  - model: ridge
  - training: default
  - trainer: default
  - logger: csv
  - data: simulated
  - task: selective
  # What a task needs of a particular dataset, model or recipe.
  - optional combinations/data: ${task}_${data}
  - optional combinations/model: ${task}_${model}
  - optional combinations/preprocess: ${task}_${preprocess}
  # What a model needs of a particular dataset.
  - optional combinations/split: ${data}_${model}
  - experiment: null
  - sweep: null
  - override hydra/job_logging: none

# What the EEG is paired with: any of envelope, onsets, spectrogram, words, phonemes, wav2vec2,
# a numeric column of the transcript, and your own named features.
stimulus: [envelope]
spectrogram:
  n_bands: 8  # bands from 50 to 5000 Hz, or over the range of the recipe's envelope
wav2vec2:
  model: facebook/wav2vec2-base-960h  # a name on the Hugging Face hub, or a folder
  layer: 6  # the layer of the model's transformer, counted from 1
  n_components: 8  # principal components of the layer; null keeps all its units
channels: null  # the electrodes to use, such as [Cz,T7,T8], chosen before re-referencing; null is all
compare: []  # labels to give and test the scores by, such as [condition,group]
# Response functions to publish, with their peaks and cluster tests.
trf:
  fit: null  # true fits response functions beside any task; null does so only for task=encoding
  tmin: -0.1  # the first lag that is shown, in seconds
  tmax: 0.5  # the last lag that is shown
  margin_s: 0.1  # more is fitted at each end and not shown, since the ends take up what lies beyond
  n_permutations: 1000  # permutations of each cluster test; 0 leaves the tests out
  alpha: null  # λ, as a multiple of the mean diagonal of XᵀX; null chooses it by cross-validation

seed: 0  # decides all that is random, so the same seed gives the same numbers
control: null  # shifted (stimuli rotated in time) or noise (EEG replaced): both must give chance
device: auto  # where preparing, linear models and testing run: cpu, cuda, or auto (any GPU)
cache_dir: cache  # the folder of prepared data and moments; safe to share and to delete
figures: true  # false spares a few seconds of drawing, as in each job of a long sweep
resume: null  # the folder of a run to go on with
published: null  # figures that an experiment shows beside its own

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}_sweep
    subdir: ${hydra.job.num}
  output_subdir: null  # Hydra would write it before the run has checked that the folder is free
  callbacks:
    sweep:
      _target_: aad_torch.cli.training.SweepCallback
  hydra_logging:
    formatters:
      simple:
        format: "%(message)s"
    handlers:
      console:
        stream: ext://sys.stderr
  help:
    template: |
      From EEG and speech to an accuracy table. Choose with group=name, and set with key=value:

        data=dtu_single data.download=true task=match_mismatch 'task.windows_s=[1,5]'
        data=manifest data.path=my_study.csv task=selective
        -m model.tmax=0.25,0.4,0.5       a sweep
        resume=FOLDER                    go on with a run that was stopped

      aad-prepare takes the same options, and only fills the cache.

      == Groups ==
      $APP_CONFIG_GROUPS
      == Keys, with the options given ==
      $CONFIG
