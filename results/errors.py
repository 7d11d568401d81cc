"""What `results` raises."""


class ResultsError(ValueError):
    """Results that cannot be read, or a question that they cannot answer."""
