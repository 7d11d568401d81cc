"""From a run to the field: `daqubench export` with its C encoder, and `daqubench fit`."""
