"""A run at a glance, for the terminal and a notebook: a table a question, and its verdict."""

from results.presentation.findings import Findings
from results.presentation.standings import main_tables
from results.presentation.sweeps import crossover_table, rates_table, theory_table
from results.presentation.table import Table
from results.presentation.verdicts import comparison_verdict


def overview(findings: Findings) -> list[tuple[Table, list[str]]]:
    parts: list[tuple[Table, list[str]]] = []
    for each in findings.comparisons:
        *first, last = main_tables(each)
        parts += [*((table, []) for table in first), (last, comparison_verdict(each))]
    return [
        *parts,
        *([(crossover_table(findings.crossover), [])] if findings.crossover else []),
        *([(theory_table(findings.theory), [])] if findings.theory else []),
        *((rates_table(each), []) for each in findings.rates),
    ]


def pointer(findings: Findings) -> str:
    """The way on from settings that were only given."""
    if findings.crossover or not all(each.is_search for each in findings.comparisons):
        return "Other settings may need far fewer bits: `daqubench search` looks for them."
    return ""
