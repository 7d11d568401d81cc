"""Turns sentences into samples: their UTF-8 bytes, with zeros after them."""

import numpy as np

from workloads.readers.hints import Remarks
from workloads.readers.limits import MAX_SENTENCE_BYTES
from workloads.tables.columns import Column, Text


def of_rows(features: dict[str, Column], rows: np.ndarray | slice) -> list[bytes]:
    """The text of each row. Several columns, such as a title and a body, stand on a line each."""
    columns = [column for column in features.values() if isinstance(column, Text)]
    texts = (np.append(column.values, "")[column.codes[rows]] for column in columns)
    return ["\n".join(map(str, row)).replace("\0", "").encode() for row in zip(*texts, strict=True)]


def padded(texts: list[bytes], length: int) -> np.ndarray:
    whole = [text[:length].decode(errors="ignore").encode() for text in texts]
    return np.array(whole, f"S{length}").view(np.uint8).reshape(-1, length).astype(np.int64)


def unseen(texts: list[bytes], length: int, any_length: bool, remarks: Remarks) -> np.ndarray:
    """Samples for a stored model. `length` is that of the training samples."""
    if any_length:
        length = max(length, min(max(map(len, texts)), 8 * MAX_SENTENCE_BYTES))
    longer = sum(len(text) > length for text in texts)
    if longer:
        remarks.warnings.append(f"Cut {longer:,} sentences to {length:,} bytes, the model's limit.")
    return padded(texts, length)
