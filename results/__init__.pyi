from .errors import ResultsError as ResultsError
from .links import LinkModel as LinkModel
from .links import link as link
from .loading import load as load
from .report.output import write_exports as write_exports
from .report.output import write_report as write_report
from .run import Run as Run
