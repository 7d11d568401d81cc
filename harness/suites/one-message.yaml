# 95% on digits from one short message a node, with no downlink. It takes a few seconds.
workload:
  name: digits
  model: svm
  front_end: {name: dct, keep: 5}
  nodes: 36
  validation: 0.2
train: {eval_every: 18} # once, at the end
methods:
  - {name: prototypes, per_class: 2, counts: none, codec: {name: rounded, step: 1.2}, senders: 18}
seeds: [10, 11, 12]
target_accuracy: 0.95
