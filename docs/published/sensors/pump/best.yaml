# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload:
  name: file
  path: logs/skab
  label: anomaly
  drop: [changepoint]
  missing: mean
  time: datetime
  window: 64
  stride: 32
  compand: [Accelerometer1RMS, Accelerometer2RMS, Volume Flow RateRMS]
  hold_out: nodes
train: {epochs: 30, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.7}
  per_node: 16
  balanced: true
  senders: 27
  train: {eval_every: 27}
  workload:
    model: svm
    front_end: {name: dct, keep: 3}
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: prototypes
  codec: {name: rounded, step: 0.3}
  per_class: 1
  counts: none
  allocation: sqrt
  senders: 5
  train: {eval_every: 5}
  workload:
    model: svm
    front_end: {name: dct, keep: 3}
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: class_means
  codec: {name: rounded, step: 0.215}
  head: cof
  shrinkage: 1.0
  senders: 13
  train: {eval_every: 13}
  workload:
    model: linear
    front_end: {name: dct, keep: 3}
- name: ridge
  codec: {name: rounded, step: 0.226}
  penalty: 2.81
  senders: 5
  train: {eval_every: 5}
  workload:
    model: linear
    front_end: {name: dct, keep: 6}
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 10
  train: {eval_every: 10, optimizer: sgd, lr: 0.05, epochs: 45}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS cosine 1, Volume Flow RateRMS last]
    hidden: [16]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.0254
  select_factor: 3.0
  levels: 4
  rounding: nearest
  train: {eval_every: 369, optimizer: sgd, batch_size: 36, epochs: 47, lr: 0.0625,
    schedule: triangle, weight_decay: 0.00174, last_round: 369}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS cosine 1, Volume Flow RateRMS last]
    hidden: [64]
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 17, optimizer: sgd, batch_size: 32, rounds: 172, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 17}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS cosine 1, Volume Flow RateRMS last]
    hidden: [16]
- name: qtopk
  memory: node
  local_steps: 26
  fraction: 0.0677
  levels: 3
  train: {eval_every: 13, optimizer: sgd, batch_size: 32, rounds: 79, momentum: 0.0,
    lr: 0.673, schedule: cosine, last_round: 13}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS cosine 1, Volume Flow RateRMS last]
    hidden: [16]
- name: stc
  memory: node
  local_steps: 59
  fraction: 0.142
  train: {eval_every: 10, optimizer: sgd, batch_size: 32, rounds: 34, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 10}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS cosine 1, Volume Flow RateRMS last, Thermocouple log change, Accelerometer2RMS
          band 4, Accelerometer1RMS skewness, Accelerometer1RMS band 3]
    hidden: [16]
seeds: [30, 31, 32, 33, 34]
search:
  front_ends:
  - {name: bank, keep: 12}
  - {name: bank, keep: 8}
  - {name: bank, keep: 16}
  - {name: bank, keep: 6}
  - {name: bank, keep: 24}
  - {name: bank, keep: 4}
  - {name: bank, keep: 32}
  - {name: bank, keep: 3}
  - {name: bank, keep: 48}
  - {name: bank, keep: 2}
  - {name: bank, keep: 64}
  - {name: bank, keep: 96}
  - {name: bank, keep: 144}
  - {name: dct, keep: 3}
  - {name: dct, keep: 6}
  - {name: dct, keep: 12}
  - {name: statistics}
  - {name: bands, bands: 8}
  - {name: bands, bands: 4}
  models:
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 0.9,
    penalty: 0.5}
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 1.4,
    penalty: 2.5}
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 0.63,
    penalty: 0.3}
  - {name: forest, trees: 40, random_splits: true}
  - boosting
  - linear
  - name: mlp
    hidden: [16]
  - name: mlp
    hidden: [64]
  - name: mlp
    hidden: [128, 64]
