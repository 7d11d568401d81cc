# Chooses the settings of `one-message` on validation data: the best accuracy within 15 kbit.
workload:
  name: digits
  model: svm
  front_end: {name: dct, keep: [5, 6]}
  nodes: 36
  validation: 0.2
train: {eval_every: 3}
methods:
  - name: prototypes
    per_class: [1, 2, 3]
    counts: none
    codec: [{name: rounded, step: 0.5}, {name: rounded, step: 0.8}, {name: rounded, step: 1.2}]
stop: {bits: 15000}
seeds: [0, 1, 2]
