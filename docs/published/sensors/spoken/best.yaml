# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: 'spoken/{label}_{node}_*.wav', validation: 0.2}
train: {epochs: 27, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.7}
  per_node: 80
  balanced: true
  train: {eval_every: auto}
  workload:
    model: svm
    front_end:
      name: spectrogram
      keep: [9, 3]
- name: prototypes
  codec: {name: rounded, step: 1.0}
  per_class: 4
  counts: coarse
  train: {eval_every: auto}
  workload:
    model: svm
    front_end:
      name: spectrogram
      keep: [9, 3]
- name: ridge
  codec: {name: rounded, step: 0.0756}
  penalty: 38.1
  train: {eval_every: auto}
  workload:
    model: linear
    front_end:
      name: spectrogram
      keep: [12, 6]
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: false
  train: {eval_every: auto, optimizer: sgd, lr: 0.0167, epochs: 97}
  workload:
    model: linear
    front_end:
      name: spectrogram
      keep: [12, 6]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.0428
  select_factor: 3.0
  levels: 4
  rounding: nearest
  train: {eval_every: auto, optimizer: sgd, batch_size: 128, epochs: 81, lr: 0.03,
    schedule: triangle, weight_decay: 0.0005}
  workload:
    model: mlp
    front_end:
      name: spectrogram
      keep: [9, 3]
    hidden: [64]
- name: qsgd
  local_steps: 22
  levels: 16
  train: {eval_every: auto, optimizer: sgd, batch_size: 64, rounds: 27, momentum: 0.0,
    lr: 0.45, schedule: cosine}
  workload:
    model: linear
    front_end:
      name: spectrogram
      keep: [9, 3]
- name: qtopk
  memory: node
  local_steps: 24
  fraction: 0.119
  levels: 19
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 135, momentum: 0.0,
    lr: 0.244, schedule: cosine}
  workload:
    model: linear
    front_end:
      name: spectrogram
      keep: [12, 6]
- name: stc
  memory: node
  local_steps: 20
  fraction: 0.334
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 162, momentum: 0.0,
    lr: 0.739, schedule: cosine}
  workload:
    model: linear
    front_end:
      name: spectrogram
      keep: [9, 3]
seeds: [30, 31, 32]
stop: {target: validation, margin: 0.04}
search:
  front_ends:
  - name: spectrogram
    keep: [9, 3]
  - name: spectrogram
    keep: [6, 4]
  - name: spectrogram
    keep: [12, 6]
  - {name: bands, bands: 8}
  - {name: bands, bands: 16}
  - {name: statistics}
  models:
  - svm
  - {name: svm, loss: squared, penalty: 1, kernel_width: 0.8}
  - {name: forest, trees: 40, random_splits: true}
  - boosting
  - linear
  - name: mlp
    hidden: [16]
  - name: mlp
    hidden: [64]
  - name: mlp
    hidden: [128, 64]
target: 0.9
