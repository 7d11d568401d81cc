"""The report's page, its figures and tables as files, and a notebook's view.

The HTML has no script and needs no network. The same results always give the same bytes.
"""

import os
import re
import warnings
from functools import partial
from itertools import chain, count
from pathlib import Path

from results.analysis.question import Tables
from results.analysis.targets import is_reported
from results.errors import ResultsError
from results.files import write_files
from results.links import LinkLike
from results.presentation import text
from results.presentation.findings import examine
from results.presentation.standings import mishaps_table
from results.presentation.table import Table, as_csv, as_latex, as_markdown
from results.presentation.verdicts import overview, pointer

_TABLE_FORMATS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
_FIGURE_FORMATS = ("pdf", "svg", "png")
_LONGEST_NAME = 100


def write_report(
    run: Tables,
    path: str | os.PathLike[str],
    target: float | None = None,
    *,
    baseline: str | None = None,
    downlink_weight: float | None = None,
    link: LinkLike | None = None,
) -> None:
    """Writes the report: one HTML file with the answer, its tables and its figures.

    Args:
        run: What `load`, `run` or `search` returned.
        path: The file. Missing folders are made.
        target: As in `Run.summary`.
        baseline: As in `Run.summary`.
        downlink_weight: As in `Run.summary`.
        link: As in `Run.summary`. The report then has packets, days and joules.

    Raises:
        ResultsError: If `Run.summary` would, or if the file cannot be written.
    """
    # Imported here and below, so that a command which writes no report does not wait for these.
    import yaml

    from results.report.sections import sections

    if Path(path).is_dir():
        raise ResultsError(f"{path} is a folder, so the report cannot be written there.")
    findings = examine(run, target, baseline, downlink_weight, link)
    statuses = run.trials["status"]
    is_open = not all((about.get("search") or {}).get("finished", True) for about in run.metadata)
    suites = dict.fromkeys(about.get("suite") or about["folder"] for about in run.metadata)
    html = _rendered(
        "report.html.jinja",
        title=text.printable(", ".join(suites)),
        statuses=statuses.value_counts().to_dict(),
        # A search that is over may have tries that its deadline cut short.
        in_progress=is_open or statuses[is_reported(run.trials)].eq("incomplete").any(),
        pointer=pointer(findings),
        sections=sections(findings),
        mishaps=mishaps_table(run.trials),
        runs=run.metadata,
        as_yaml=partial(yaml.safe_dump, sort_keys=False, allow_unicode=True),
    )
    write_files(Path(path).parent, {Path(path).name: html.encode()}, "report", warn=warnings.warn)


def write_exports(
    run: Tables,
    folder: str | os.PathLike[str],
    target: float | None = None,
    *,
    baseline: str | None = None,
    downlink_weight: float | None = None,
    link: LinkLike | None = None,
) -> list[Path]:
    """Writes the report's figures as PDF, SVG and PNG, and its tables as CSV, Markdown and LaTeX.

    With several workloads, a file's name begins with its workload's.

    Args:
        run: What `load`, `run` or `search` returned.
        folder: Where the files go. It is made if it is missing.
        target: As in `Run.summary`.
        baseline: As in `Run.summary`.
        downlink_weight: As in `Run.summary`.
        link: As in `Run.summary`.

    Returns:
        The files that were written.

    Raises:
        ResultsError: If `Run.summary` would, or if a file cannot be written.
    """
    from results.plots.style import render
    from results.report.sections import sections

    parts = sections(examine(run, target, baseline, downlink_weight, link))
    several = len({section.workload for section in parts}) > 1
    files: dict[str, bytes] = {}
    for section in parts:
        for part in (*section.parts, *section.appendix):
            owner = section.workload if several else ""
            if isinstance(part, Table):
                contents = {suffix: to(part).encode() for suffix, to in _TABLE_FORMATS.items()}
            else:
                figure = part.draw()
                contents = {suffix: render(figure, suffix) for suffix in _FIGURE_FORMATS}
            name = _file_name(f"{owner}-{part.name}", {file.partition(".")[0] for file in files})
            files |= {f"{name}.{suffix}": content for suffix, content in contents.items()}
    write_files(Path(folder), files, "report", warn=warnings.warn)
    return [Path(folder) / name for name in files]


def _file_name(wish: str, taken: set[str]) -> str:
    """The name nearest to the wish that is safe everywhere, with a number if it is taken."""
    name = re.sub(r"[^a-z0-9]+", "-", wish.lower())[-_LONGEST_NAME:].strip("-")
    return next(own for own in chain([name], (f"{name}-{n}" for n in count(2))) if own not in taken)


def notebook_view(run: Tables) -> str | None:
    """The run's tables as a piece of HTML. With None, a notebook falls back on `repr`."""
    try:
        findings = examine(run)
    except ResultsError:  # such as joined runs with different targets
        return None
    return _rendered("notebook.html.jinja", parts=overview(findings), pointer=pointer(findings))


def _rendered(template: str, **values: object) -> str:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("results.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"printable": text.printable, "spans": text.code_spans}
    return pages.get_template(template).render(values)
