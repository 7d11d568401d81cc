from harness.config.plugin_walk import Walk


class Inputs:
    def __init__(self, *_: object) -> None: ...

    def visit(self, factory: object, name: str, is_hashed: bool) -> None:
        self.variables = Walk(factory).variables
