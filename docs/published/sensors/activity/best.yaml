# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: activity.parquet, label: activity, node: subject,
  split: split, missing: mean}
train: {epochs: 8, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.85}
  per_node: 18
  balanced: true
  senders: 17
  train: {eval_every: 17}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] median', 'signal[5]
          cosine 0', 'signal[1] log variance', 'signal[4] median']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 2
  counts: none
  allocation: sqrt
  senders: 8
  train: {eval_every: 8}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] median', 'signal[5]
          cosine 0', 'signal[1] log variance', 'signal[4] median']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: class_means
  codec: {name: rounded, step: 1.11}
  head: cof
  shrinkage: 1.05
  senders: 2
  train: {eval_every: 2}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0']
- name: ridge
  codec: {name: rounded, step: 0.0966}
  penalty: 1.41
  senders: 1
  train: {eval_every: 1}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0']
- name: local_model
  codec: {name: eden, bits: 2}
  combine: vote
  balanced: true
  senders: 6
  train: {eval_every: 6, optimizer: sgd, lr: 0.0499, epochs: 32}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0']
    hidden: [16]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00584
  select_factor: 3.0
  levels: 5
  rounding: nearest
  train: {eval_every: 1080, optimizer: sgd, batch_size: 128, epochs: 24, lr: 0.03,
    schedule: triangle, weight_decay: 0.0005, last_round: 1080}
  workload:
    model: mlp
    front_end: {name: dct, keep: 6}
    hidden: [128, 64]
- name: qsgd
  local_steps: 35
  levels: 16
  train: {eval_every: 38, optimizer: sgd, batch_size: 32, rounds: 44, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 38}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] median', 'signal[5]
          cosine 0', 'signal[1] log variance', 'signal[4] median', 'signal[2] last',
        'signal[5] median', 'signal[1] cosine 2', 'signal[1] band 5', 'signal[1] last',
        'signal[3] cosine 0', 'signal[2] cosine 0', 'signal[3] least', 'signal[5]
          relative log variance', 'signal[0] last']
    hidden: [16]
- name: qtopk
  memory: node
  local_steps: 60
  fraction: 0.0341
  levels: 3
  train: {eval_every: 34, optimizer: sgd, batch_size: 32, rounds: 34, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 34}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] median', 'signal[5]
          cosine 0', 'signal[1] log variance', 'signal[4] median']
    hidden: [16]
- name: stc
  memory: node
  local_steps: 12
  fraction: 0.24
  train: {eval_every: 17, optimizer: sgd, batch_size: 32, rounds: 172, momentum: 0.0,
    lr: 0.677, schedule: cosine, last_round: 17}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] median', 'signal[5]
          cosine 0', 'signal[1] log variance', 'signal[4] median']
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
