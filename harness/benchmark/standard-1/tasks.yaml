# Frozen: a change to anything here makes another benchmark, under another name.
tries: 24
plugins: {scaffold: scaffold.py}
tasks:
  digits:
    fingerprint: 41ca06cd1ff9fc6f01524dcd3cae2cce
    workload: {name: digits, model: mlp, hidden: [64], nodes: 20, partition: dirichlet, alpha: 0.5}
    train: {epochs: 15, batch_size: 32, lr: 0.05}
    seeds: 0
    search:
      folds: 5
      final_seeds: 5
      front_ends:
        - {name: bank, keep: 6}
        - {name: bank, keep: 8}
        - {name: bank, keep: 12}
        - {name: bank, keep: 16}
        - {name: bank, keep: 24}
        - {name: bank, keep: 32}
      models: &plain
        - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 0.9, penalty: 0.5}
        - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 0.63, penalty: 1}
        - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 1.4, penalty: 2.5}
        - linear
        - {name: mlp, hidden: [16]}
        - {name: mlp, hidden: [64]}
