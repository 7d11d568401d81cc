# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: libsvm/a9a, missing: mean, nodes: 100, validation: 0.19}
train: {epochs: 5, batch_size: 128, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.235}
  per_node: 172
  balanced: false
  train: {eval_every: auto}
  workload: {model: svm}
- name: ridge
  codec: {name: rounded, step: 0.0284}
  penalty: 111.0
  train: {eval_every: auto}
  workload: {model: linear}
- name: local_model
  codec: {name: eden, bits: 1}
  combine: vote
  balanced: false
  train: {eval_every: auto, optimizer: sgd, lr: 0.15, epochs: 20}
  workload: {model: linear}
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00114
  select_factor: 1.07
  levels: 2
  rounding: nearest
  train: {eval_every: auto, optimizer: sgd, batch_size: 211, epochs: 20, lr: 0.0211,
    schedule: triangle, weight_decay: 0.00122}
  workload:
    model: mlp
    hidden: [64]
- name: lossless
  select: loss
  replay: true
  select_share: 1.0
  select_factor: 1.0
  train: {eval_every: auto, optimizer: sgd, batch_size: 128, epochs: 7, lr: 0.09,
    schedule: constant, weight_decay: 0.000332}
  workload:
    model: mlp
    hidden: [64]
- name: qsgd
  local_steps: 11
  levels: 11
  train: {eval_every: auto, optimizer: sgd, batch_size: 128, rounds: 299, momentum: 0.0,
    lr: 0.45, schedule: constant}
  workload: {model: linear}
- name: qtopk
  memory: node
  local_steps: 24
  fraction: 0.103
  levels: 11
  train: {eval_every: auto, optimizer: sgd, batch_size: 211, rounds: 83, momentum: 0.0,
    lr: 0.422, schedule: constant}
  workload: {model: linear}
- name: stc
  memory: node
  local_steps: 19
  fraction: 0.273
  train: {eval_every: auto, optimizer: sgd, batch_size: 128, rounds: 157, momentum: 0.0,
    lr: 0.512, schedule: cosine}
  workload: {model: linear}
seeds: [30, 31, 32]
stop: {target: validation, margin: 0.0041}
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
target: 0.84
