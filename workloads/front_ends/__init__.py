"""Front ends: fixed functions that a node applies to each sample, with no weights to download."""
