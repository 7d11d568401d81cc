import io

from rich.console import Console
from rich.text import Text

from harness.commands.progress import Reporter
from harness.training.trial import Report
from tests.support import jobs_of, small


def test_a_live_bar_keeps_its_figures_on_one_line_of_eighty_columns():
    label = "[red]a method[/red] with a label that is long enough to fill most of a line"
    jobs = jobs_of(small({"name": "sgd", "label": label}))
    console = Console(file=io.StringIO(), force_terminal=True, width=80, _environ={"TERM": "xterm"})
    reporter = Reporter(console)
    columns = {"status": "incomplete", "round": 12, "epoch": 1.0, "test_accuracy": 0.5}
    with reporter.trials(jobs, jobs):
        reporter.update(Report(jobs[0].trial_id, columns | {"uplink_bits": 1_630_000}))
    shown = Text.from_ansi(console.file.getvalue()).plain
    assert label in shown
    assert "epoch 1.0/2  accuracy 50.0%  1.63 Mbit  starting" in shown
