# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: 'spoken/{label}_{node}_*.wav'}
train: {epochs: 27, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.681}
  per_node: 320
  balanced: true
  senders: 3
  train: {eval_every: 3}
  workload:
    model: svm
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 8
  counts: none
  allocation: sqrt
  senders: 3
  train: {eval_every: 3}
  workload:
    model: svm
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3, cosine 4 by 1, cosine 6 by 1, cosine 7 by 2, cosine
          9 by 1, cosine 2 by 3, cosine 7 by 1, cosine 9 by 3, cosine 8 by 1]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.63
    penalty: 0.3
- name: class_means
  codec: {name: rounded, step: 0.759}
  head: cof
  shrinkage: 25.7
  senders: 3
  train: {eval_every: 3}
  workload:
    model: linear
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3, cosine 4 by 1, cosine 6 by 1, cosine 7 by 2, cosine
          9 by 1, cosine 2 by 3, cosine 7 by 1, cosine 9 by 3, cosine 8 by 1, cosine
          11 by 2, cosine 9 by 0, cosine 0 by 3, cosine 8 by 2, cosine 0 by 1, cosine
          7 by 3, cosine 3 by 2, cosine 10 by 3, cosine 8 by 0, cosine 4 by 4, cosine
          5 by 3, cosine 5 by 2, cosine 10 by 0, cosine 11 by 1, cosine 0 by 5, cosine
          4 by 2, cosine 10 by 2, cosine 10 by 1, cosine 5 by 5, cosine 4 by 3, cosine
          0 by 2, cosine 11 by 5, cosine 8 by 4, cosine 4 by 5, cosine 7 by 5, cosine
          3 by 3, cosine 3 by 5, cosine 6 by 5, cosine 0 by 4, cosine 3 by 4, cosine
          9 by 2, cosine 9 by 4, cosine 8 by 5, cosine 11 by 3, cosine 2 by 4, cosine
          7 by 4, cosine 1 by 4, cosine 10 by 4, cosine 11 by 4, cosine 6 by 3]
- name: ridge
  codec: {name: rounded, step: 0.08}
  penalty: 96.0
  senders: 3
  train: {eval_every: 3}
  workload:
    model: linear
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3, cosine 4 by 1, cosine 6 by 1, cosine 7 by 2, cosine
          9 by 1, cosine 2 by 3, cosine 7 by 1, cosine 9 by 3, cosine 8 by 1, cosine
          11 by 2, cosine 9 by 0, cosine 0 by 3, cosine 8 by 2, cosine 0 by 1, cosine
          7 by 3, cosine 3 by 2, cosine 10 by 3, cosine 8 by 0, cosine 4 by 4, cosine
          5 by 3, cosine 5 by 2, cosine 10 by 0, cosine 11 by 1, cosine 0 by 5, cosine
          4 by 2, cosine 10 by 2, cosine 10 by 1, cosine 5 by 5, cosine 4 by 3, cosine
          0 by 2, cosine 11 by 5, cosine 8 by 4, cosine 4 by 5, cosine 7 by 5, cosine
          3 by 3, cosine 3 by 5, cosine 6 by 5, cosine 0 by 4, cosine 3 by 4, cosine
          9 by 2, cosine 9 by 4, cosine 8 by 5, cosine 11 by 3, cosine 2 by 4, cosine
          7 by 4, cosine 1 by 4, cosine 10 by 4, cosine 11 by 4, cosine 6 by 3]
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: false
  senders: 3
  train: {eval_every: 3, optimizer: sgd, lr: 0.0485, epochs: 90}
  workload:
    model: linear
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3, cosine 4 by 1, cosine 6 by 1, cosine 7 by 2, cosine
          9 by 1, cosine 2 by 3, cosine 7 by 1, cosine 9 by 3, cosine 8 by 1, cosine
          11 by 2, cosine 9 by 0, cosine 0 by 3, cosine 8 by 2, cosine 0 by 1, cosine
          7 by 3, cosine 3 by 2, cosine 10 by 3, cosine 8 by 0, cosine 4 by 4, cosine
          5 by 3, cosine 5 by 2, cosine 10 by 0, cosine 11 by 1, cosine 0 by 5, cosine
          4 by 2, cosine 10 by 2, cosine 10 by 1, cosine 5 by 5, cosine 4 by 3, cosine
          0 by 2, cosine 11 by 5, cosine 8 by 4, cosine 4 by 5]
- name: daqusgd
  select: none
  replay: true
  levels: 4
  rounding: nearest
  train: {eval_every: 12, epochs: 1, batch_size: 128, last_round: 12}
  workload:
    model: svm
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.63
    penalty: 0.3
- name: qsgd
  local_steps: 11
  levels: 11
  train: {eval_every: 50, optimizer: sgd, batch_size: 32, rounds: 238, momentum: 0.0,
    lr: 0.45, schedule: cosine, last_round: 50}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3, cosine 4 by 1, cosine 6 by 1, cosine 7 by 2, cosine
          9 by 1, cosine 2 by 3, cosine 7 by 1, cosine 9 by 3, cosine 8 by 1, cosine
          11 by 2, cosine 9 by 0, cosine 0 by 3, cosine 8 by 2, cosine 0 by 1, cosine
          7 by 3, cosine 3 by 2, cosine 10 by 3, cosine 8 by 0, cosine 4 by 4, cosine
          5 by 3, cosine 5 by 2, cosine 10 by 0, cosine 11 by 1, cosine 0 by 5, cosine
          4 by 2, cosine 10 by 2, cosine 10 by 1, cosine 5 by 5, cosine 4 by 3, cosine
          0 by 2, cosine 11 by 5, cosine 8 by 4, cosine 4 by 5]
    hidden: [16]
- name: qtopk
  memory: node
  local_steps: 13
  fraction: 0.0649
  levels: 16
  train: {eval_every: 50, optimizer: sgd, batch_size: 32, rounds: 158, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 50}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3, cosine 4 by 1, cosine 6 by 1, cosine 7 by 2, cosine
          9 by 1, cosine 2 by 3, cosine 7 by 1, cosine 9 by 3, cosine 8 by 1, cosine
          11 by 2, cosine 9 by 0, cosine 0 by 3, cosine 8 by 2, cosine 0 by 1, cosine
          7 by 3, cosine 3 by 2, cosine 10 by 3, cosine 8 by 0, cosine 4 by 4, cosine
          5 by 3, cosine 5 by 2, cosine 10 by 0, cosine 11 by 1, cosine 0 by 5, cosine
          4 by 2, cosine 10 by 2, cosine 10 by 1, cosine 5 by 5, cosine 4 by 3, cosine
          0 by 2, cosine 11 by 5, cosine 8 by 4, cosine 4 by 5]
    hidden: [16]
- name: stc
  memory: node
  local_steps: 58
  fraction: 0.188
  train: {eval_every: 29, optimizer: sgd, batch_size: 32, rounds: 34, momentum: 0.0,
    lr: 0.458, schedule: cosine, last_round: 29}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [cosine 3 by 1, cosine 2 by 2, cosine 2 by 1, cosine 1 by 0, cosine 5
          by 1, cosine 1 by 1, cosine 2 by 0, cosine 6 by 0, cosine 1 by 2, cosine
          3 by 0, cosine 7 by 0, cosine 11 by 0, cosine 4 by 0, cosine 6 by 2, cosine
          5 by 0, cosine 8 by 3, cosine 4 by 1, cosine 6 by 1, cosine 7 by 2, cosine
          9 by 1, cosine 2 by 3, cosine 7 by 1, cosine 9 by 3, cosine 8 by 1, cosine
          11 by 2, cosine 9 by 0, cosine 0 by 3, cosine 8 by 2, cosine 0 by 1, cosine
          7 by 3, cosine 3 by 2, cosine 10 by 3, cosine 8 by 0, cosine 4 by 4, cosine
          5 by 3, cosine 5 by 2, cosine 10 by 0, cosine 11 by 1, cosine 0 by 5, cosine
          4 by 2, cosine 10 by 2, cosine 10 by 1, cosine 5 by 5, cosine 4 by 3, cosine
          0 by 2, cosine 11 by 5, cosine 8 by 4, cosine 4 by 5]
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
