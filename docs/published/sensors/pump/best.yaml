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
  codec: {name: rounded, step: 2.5}
  per_node: 14
  balanced: true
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
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 1
  counts: none
  allocation: sqrt
  senders: 5
  train: {eval_every: 5}
  workload:
    model: svm
    front_end: {name: dct, keep: 6}
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: class_means
  codec: {name: rounded, step: 0.1}
  head: cof
  shrinkage: 1.19
  senders: 13
  train: {eval_every: 13}
  workload:
    model: linear
    front_end: {name: dct, keep: 3}
- name: ridge
  codec: {name: rounded, step: 0.0312}
  penalty: 1.37
  senders: 5
  train: {eval_every: 5}
  workload:
    model: linear
    front_end: {name: dct, keep: 3}
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: false
  senders: 13
  train: {eval_every: 13, optimizer: sgd, lr: 0.05, epochs: 30}
  workload:
    model: linear
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS autocorrelation at lag 1, Accelerometer2RMS autocorrelation at lag
          2, Thermocouple median, Volume Flow RateRMS last, Accelerometer2RMS band
          2, Accelerometer1RMS band 4, Volume Flow RateRMS cosine 0, Accelerometer1RMS
          autocorrelation at lag 16, Volume Flow RateRMS autocorrelation at lag 2,
        Accelerometer1RMS skewness, Volume Flow RateRMS median, Temperature log kurtosis,
        Volume Flow RateRMS cosine 3, Accelerometer2RMS band 4]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.0207
  select_factor: 3.0
  levels: 4
  rounding: nearest
  train: {eval_every: 492, optimizer: sgd, batch_size: 36, epochs: 47, lr: 0.03, schedule: triangle,
    weight_decay: 0.0005, last_round: 492}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS autocorrelation at lag 1, Accelerometer2RMS autocorrelation at lag
          2, Thermocouple median, Volume Flow RateRMS last, Accelerometer2RMS band
          2, Accelerometer1RMS band 4, Volume Flow RateRMS cosine 0, Accelerometer1RMS
          autocorrelation at lag 16, Volume Flow RateRMS autocorrelation at lag 2,
        Accelerometer1RMS skewness, Volume Flow RateRMS median, Temperature log kurtosis,
        Volume Flow RateRMS cosine 3, Accelerometer2RMS band 4]
    hidden: [128, 64]
- name: qsgd
  local_steps: 12
  levels: 8
  train: {eval_every: 88, optimizer: sgd, batch_size: 32, rounds: 269, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 88}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS autocorrelation at lag 1, Accelerometer2RMS autocorrelation at lag
          2]
    hidden: [128, 64]
- name: qtopk
  memory: node
  local_steps: 11
  fraction: 0.403
  levels: 5
  train: {eval_every: 17, optimizer: sgd, batch_size: 32, rounds: 169, momentum: 0.0,
    lr: 0.1, schedule: cosine, last_round: 17}
  workload:
    model: linear
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS autocorrelation at lag 1, Accelerometer2RMS autocorrelation at lag
          2, Thermocouple median, Volume Flow RateRMS last]
- name: stc
  memory: none
  local_steps: 7
  fraction: 0.343
  train: {eval_every: 29, optimizer: sgd, batch_size: 32, rounds: 295, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 29}
  workload:
    model: linear
    front_end:
      name: bank
      names: [Volume Flow RateRMS band 0, Volume Flow RateRMS greatest, Volume Flow
          RateRMS autocorrelation at lag 1, Accelerometer2RMS autocorrelation at lag
          2, Thermocouple median, Volume Flow RateRMS last, Accelerometer2RMS band
          2, Accelerometer1RMS band 4, Volume Flow RateRMS cosine 0, Accelerometer1RMS
          autocorrelation at lag 16, Volume Flow RateRMS autocorrelation at lag 2,
        Accelerometer1RMS skewness, Volume Flow RateRMS median, Temperature log kurtosis,
        Volume Flow RateRMS cosine 3, Accelerometer2RMS band 4]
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
