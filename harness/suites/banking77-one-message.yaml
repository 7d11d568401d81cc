# Banking77 from a frozen MiniLM, with no downlink. Run it with `daqubench search`.
# Add `--set workload.path=FOLDER`, where FOLDER holds Banking77's train.csv and test.csv.
workload:
  name: file
  path: banking77
  label: category
  model: hf:sentence-transformers/all-MiniLM-L6-v2
  freeze: backbone
  nodes: 100
  validation: 0.1
train: {epochs: 4, batch_size: 90, lr: 0.05}
methods:
  - {label: sentences, name: subsample, codec: lossless}
  - class_means
  - prototypes
  - local_model
  - ridge
stop: {bits: 4e6}
target_accuracy: 0.85
