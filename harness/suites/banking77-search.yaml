# Finds the settings of `banking77` for the frozen backbone. Run it with `daqubench search`.
# Add `--set workload.path=FOLDER`, where FOLDER holds Banking77's train.csv and test.csv.
workload:
  name: file
  path: banking77
  label: category
  model: hf:sentence-transformers/all-MiniLM-L6-v2
  freeze: backbone
  nodes: 100
  validation: 0.1
train: {epochs: 2, batch_size: 90, lr: 0.05, eval_every: auto, precision: bf16}
methods:
  - lossless
  - features
  - stc
seeds: [0, 1, 2] # A search counts its own from the first.
search: {computation: 60000}
stop: {bits: 1e7}
target_accuracy: 0.85
