# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload:
  name: file
  path: tables/AirQualityUCI.csv
  label: CO(GT)
  drop: [NMHC(GT), C6H6(GT), NOx(GT), NO2(GT)]
  missing_values: '-200'
  missing: drop
  task: regression
  time: [Date, Time]
  hold_out: latest
  nodes: 91
  validation: 0.2
train: {epochs: 6, batch_size: 32, eval_every: auto, lr: 0.02, clip_norm: 5.0}
methods:
- name: subsample
  codec: {name: rounded, step: 0.875}
  per_node: 4
  train: {eval_every: auto}
  workload: {model: forest, trees: 40, random_splits: true}
- name: prototypes
  codec: {name: rounded, step: 0.977}
  per_class: 21
  counts: coarse
  train: {eval_every: auto}
  workload: {model: forest, trees: 40, random_splits: true}
- name: ridge
  codec: {name: rounded, step: 0.0954}
  penalty: 10.8
  train: {eval_every: auto}
  workload: {model: linear}
- name: local_model
  codec: {name: eden, bits: 1}
  combine: average
  train: {eval_every: auto, optimizer: sgd, lr: 0.0122, epochs: 9}
  workload: {model: linear}
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00172
  select_factor: 8.85
  levels: 2
  rounding: nearest
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, epochs: 3, lr: 0.00967,
    schedule: constant, weight_decay: 0.000196}
  workload: {model: linear}
- name: qsgd
  local_steps: 24
  levels: 5
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 145, momentum: 0.0,
    lr: 0.038, schedule: constant}
  workload: {model: linear}
- name: qtopk
  memory: none
  local_steps: 24
  fraction: 0.746
  levels: 6
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 145, momentum: 0.0,
    lr: 0.0951, schedule: constant}
  workload: {model: linear}
- name: stc
  memory: node
  local_steps: 22
  fraction: 0.645
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 119, momentum: 0.0,
    lr: 0.145, schedule: cosine}
  workload: {model: linear}
seeds: [30, 31, 32]
stop: {target: validation, margin: 0.029}
search:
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
target: 0.31
