"""The report's page, its figures and tables as files, and a notebook's view.

The HTML has no script and needs no network. The same results always give the same bytes.
"""

import os
import re
import warnings
from base64 import b64encode
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from results.analysis.question import Tables
from results.analysis.targets import reported
from results.errors import ResultsError
from results.files import write_files
from results.links import LinkLike
from results.presentation import text
from results.presentation.findings import examine
from results.presentation.standings import mishaps_table
from results.presentation.table import Table, as_csv, as_latex, as_markdown
from results.presentation.verdicts import overview, pointer

if TYPE_CHECKING:
    import jinja2

    from results.report.sections import Plot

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
    # Imported here, so that a command which writes no report does not wait for matplotlib.
    from results.report.sections import sections

    findings = examine(run, target, baseline, downlink_weight, link)
    parts = sections(findings)
    suites = dict.fromkeys(about.get("suite") or about["folder"] for about in run.metadata)
    html = _template("report.html.jinja").render(
        title=text.printable(", ".join(suites)),
        tally=_tally(run),
        in_progress=_in_progress(run),
        pointer=pointer(findings),
        sections=parts,
        mishaps=mishaps_table(run.trials),
        runs=[_provenance(about) for about in run.metadata],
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
    # Imported here, so that a command which exports nothing does not wait for matplotlib.
    from results.plots.style import render
    from results.report.sections import sections

    parts = sections(examine(run, target, baseline, downlink_weight, link))
    several = len({section.workload for section in parts}) > 1
    files: dict[str, bytes] = {}
    for section in parts:
        for part in (*section.parts, *section.appendix):
            owner = section.workload * several
            if isinstance(part, Table):
                contents = {suffix: to(part).encode() for suffix, to in _TABLE_FORMATS.items()}
                if not section.workload and any(part is each for each in section.appendix):
                    owner = part.data["workload"].iloc[0]
            else:
                figure = part.draw()
                contents = {suffix: render(figure, suffix) for suffix in _FIGURE_FORMATS}
            taken = {file.partition(".")[0] for file in files}
            name = next(name for name in _names(f"{owner}-{part.name}") if name not in taken)
            files |= {f"{name}.{suffix}": content for suffix, content in contents.items()}
    write_files(Path(folder), files, "report", warn=warnings.warn)
    return [Path(folder) / name for name in files]


def _names(wish: str) -> Iterator[str]:
    """File names that are safe everywhere: the nearest to the wish, then numbered ones."""
    name = re.sub(r"[^a-z0-9]+", "-", wish.lower())[-_LONGEST_NAME:].strip("-")
    yield name
    for number in count(2):
        yield f"{name}-{number}"


def notebook_view(run: Tables) -> str | None:
    """The run's tables as a piece of HTML. With None, a notebook falls back on `repr`."""
    try:
        findings = examine(run)
    except ResultsError:  # such as joined runs with different targets
        return None
    view = _template("notebook.html.jinja")
    return view.render(parts=overview(findings), pointer=pointer(findings))


def _template(name: str) -> "jinja2.Template":
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("results.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"printable": text.printable, "picture": _picture, "spans": text.code_spans}
    return pages.get_template(name)


def _in_progress(run: Tables) -> bool:
    """A search that is over may have tries that its deadline cut short."""
    searches = (about.get("search") or {} for about in run.metadata)
    is_searching = not all(search.get("finished", True) for search in searches)
    return is_searching or bool(reported(run.trials)["status"].eq("incomplete").any())


def _picture(plot: "Plot") -> str:
    from results.plots.style import render

    return "data:image/svg+xml;base64," + b64encode(render(plot.draw(), "svg")).decode()


def _tally(run: Tables) -> str:
    statuses = run.trials["status"].value_counts()
    listed = ", ".join(f"{amount} {status}" for status, amount in statuses.items())
    counts = {
        f"{text.plural(len(run.trials), 'trial')}: {listed}": len(run.trials),
        text.plural(len(run.rates), "measured message"): len(run.rates),
    }
    return " · ".join(text.those(counts)) or "There are no results yet."


def _provenance(about: dict[str, Any]) -> dict[str, Any]:
    import yaml

    suite = about.get("suite_config")
    facts = {"executor": about.get("executor")} | (about.get("hardware") or {})
    return {
        "folder": about["folder"],
        "is_search": "search" in about,
        "suite": suite
        and yaml.safe_dump(suite, sort_keys=False, default_flow_style=None, allow_unicode=True),
        "facts": {
            "Search": about.get("search") or {},
            "Machine": {name: value for name, value in facts.items() if value is not None},
            "Versions": about.get("versions") or {},
        },
    }
