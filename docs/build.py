"""Rewrites the manual's tables and figures from the code and the published runs: `make docs`.

A page marks a place with `<!-- begin NAME -->` and `<!-- end -->`. NAME is one of the tables in
`SPECIAL`, a file of `examples/` or `published/`, a folder of `published/` for its run's main table,
or `FOLDER:VIEW` with a view from `VIEWS`. The folder `benchmark` is the package's own.
"""

import re
from pathlib import Path

from docs.plots import figures
from docs.result_tables import SPECIAL, VIEWS
from docs.runs import DOCS
from results.plots import style

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
_PLACE = re.compile(r"(<!-- begin (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(name: str) -> str:
    if name.startswith("examples/"):
        language = {".py": "python", ".yaml": "yaml"}[Path(name).suffix]
        return f"```{language}\n{(DOCS.parent / name).read_text('utf-8')}```\n"
    if name.startswith("published/"):
        return (DOCS / name).read_text("utf-8").lstrip()
    folder, _, view = name.partition(":")
    return SPECIAL[name]() if name in SPECIAL else VIEWS[view](folder)


def filled(page: Path) -> str:
    return _PLACE.sub(lambda m: f"{m[1]}\n{table(m[2])}\n{m[3]}", page.read_text("utf-8"))


def main() -> None:
    for page in PAGES:
        page.write_text(filled(page), "utf-8")
    for file, figure in figures().items():
        (DOCS / "figures" / f"{file}.png").write_bytes(style.render(figure, "png"))


if __name__ == "__main__":
    main()
