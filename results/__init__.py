"""Tables, analysis, plots and the report.

    run = results.load("runs/quickstart")
    run.summary()

`analysis` works the figures out, `presentation` puts them into words and tables, `plots` draws
them, and `terminal` and `report` show them.
"""

import lazy_loader

# The names of `__init__.pyi` load on first use, since actors that only write need no pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
