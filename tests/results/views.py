"""A run as its readers see it."""

import base64
import io
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

from rich.console import Console

import results
from results.presentation.findings import examine
from results.presentation.table import Table
from results.report.sections import sections
from results.terminal import print_summary


def printed(run, width=80, **options):
    console = Console(file=io.StringIO(), width=width)
    print_summary(run, console, **options)
    return console.file.getvalue()


@cache
def words(run, **options):
    """What the terminal shows, on one line."""
    return " ".join(printed(run, **options).split())


def tables(run, **options):
    """The report's tables, by name."""
    parts = (part for each in sections(examine(run, **options)) for part in each.parts)
    return {part.name: part for part in parts if isinstance(part, Table)}


class Page(HTMLParser):
    def __init__(self, run, folder, **options):
        super().__init__()
        self.tags, self.text, self.sources, self.figures = set(), "", [], {}
        results.write_report(run, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.sources += [attributes[name] for name in ("src", "srcset") if name in attributes]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self.figures[attributes["alt"]] = " ".join(svg.itertext())

    def handle_data(self, data):
        self.text += data
