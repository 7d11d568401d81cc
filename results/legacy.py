"""The old place of `in_words`."""

from results.presentation.legacy import in_words

__all__ = ["in_words"]
