import io
from types import SimpleNamespace

from rich.console import Console
from rich.text import Text

from harness.commands import progress
from harness.commands.plan import print_plan
from harness.commands.progress import Reporter
from harness.config.settings import Resources
from harness.planning import forecast
from harness.planning.hosts import Host
from harness.planning.placement import place_by_device
from harness.training.job import Report
from tests.support import jobs_of, small


def test_a_live_bar_keeps_its_figures_on_one_line_of_eighty_columns():
    label = "[red]a method[/red] with a label that is long"
    jobs = jobs_of(small({"name": "sgd", "label": label}))
    console = Console(file=io.StringIO(), force_terminal=True, width=80, _environ={"TERM": "xterm"})
    reporter = Reporter(console)
    columns = {"status": "incomplete", "round": 12, "epoch": 1.0, "test_accuracy": 0.5}
    with reporter.trials(jobs, jobs):
        reporter.update(Report(jobs[0].trial_id, columns | {"uplink_bits": 1_630_000}))
    shown = Text.from_ansi(console.file.getvalue()).plain
    assert label in shown
    assert "epoch 1.0/2, accuracy 50.0%, 1.63 Mbit" in shown


def test_a_log_says_how_long_the_whole_run_will_take(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    jobs, console = jobs_of(small("sgd", "raw")), Console(file=io.StringIO())
    reporter = Reporter(console)
    with reporter.trials(jobs, jobs):
        for round_ in (1, 2, 3):
            clock.now = round_ * 10_000
            columns = {"status": "incomplete", "round": round_, "epoch": 0.1, "uplink_bits": 1}
            reporter.update(Report(jobs[0].trial_id, columns))
    assert "5.2 days" in console.file.getvalue()  # for 45 more rounds


def test_the_plan_says_who_runs_where_how_many_at_once_and_for_how_long(monkeypatch):
    ticks = iter(range(10**6))  # Each measured round takes a second.
    monkeypatch.setattr(forecast, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    jobs = jobs_of(small("sgd", "raw", train={"epochs": 100, "eval_every": 10**6}, seeds=[0, 1]))
    hosts = [Host(name, name, cpus=1, gpus=1, memory=8e9) for name in ("one", "two")]
    console = Console(file=io.StringIO(), width=200)
    resources = Resources(agent_gpus=1)
    print_plan(jobs, resources, console, place_by_device(jobs, resources, hosts))
    shown = console.file.getvalue()
    assert "sgd: the agent on a GPU, and the nodes on a GPU, in its process." in shown
    assert "raw: the agent on a GPU, and the nodes on the processor" in shown
    assert "2 at a time" in shown
    assert "room for 1 on two." in shown
    assert "Roughly 40 min" in shown  # four trials of 1,200 rounds, two at a time
