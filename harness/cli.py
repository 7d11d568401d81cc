"""The command line. Each command imports what it needs, so that `--help` waits for nothing."""

import importlib.metadata
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from harness.commands.arguments import (
    Address,
    Drop,
    Executor,
    Label,
    Node,
    Out,
    Overrides,
    Source,
    Split,
    SuiteName,
    Target,
    Where,
)
from harness.commands.pipes import outlive_readers
from harness.commands.terminal import say
from harness.errors import RunError, SuiteError
from harness.front_door import with_choices
from results import ResultsError

if TYPE_CHECKING:
    from harness.config.suite import Suite

app = typer.Typer(
    help="How few bits must be sent to reach a given accuracy, and which method gets there.",
    epilog="The same command again resumes.\n\n"
    "Exit status: 0 done, 1 a trial or a check failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@contextmanager
def _exit_statuses() -> Iterator[None]:
    try:
        yield
    except (SuiteError, ResultsError, RunError) as error:
        say(Console(stderr=True), f"Error: {error}", "red")
        raise typer.Exit(1 if isinstance(error, RunError) else 2) from None
    except KeyboardInterrupt:
        say(Console(stderr=True), "Interrupted. The same command resumes.")
        raise typer.Exit(130) from None


@contextmanager
def _started(executor: Executor, address: str | None) -> Iterator[None]:
    """Enter it before anything imports torch, so that Ray starts meanwhile."""
    from harness.executors.prestart import prestart_ray

    with prestart_ray(executor.value, address):
        from harness.training.process import keep_freed_memory

        keep_freed_memory()
        yield


def _suite(source: str, overrides: list[str] | None) -> "Suite":
    from harness.config.suite import load_suite, parse_overrides
    from harness.from_data.sources import is_data

    if is_data(source):
        raise SuiteError(
            f"{source} is no suite: it lacks `workload:` or `methods:`. If it is data, "
            "`daqubench run` writes a suite for it."
        )
    return load_suite(source, parse_overrides(overrides or []))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"daqubench {importlib.metadata.version('daqubench')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def search(
    source: Source,
    label: Label = None,
    node: Node = None,
    split: Split = None,
    drop: Drop = None,
    target: Target = None,
    tries: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Settings to try for each method.")
    ] = None,
    minutes: Annotated[
        float | None, typer.Option(metavar="M", help="A limit on the whole search.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the tables go. Default: runs/NAME-search."),
    ] = None,
    overrides: Overrides = None,
    executor: Where = Executor.ray,
    address: Address = None,
) -> None:
    """Find the settings that reach the target on the fewest bits."""
    began = time.monotonic()
    with _exit_statuses(), _started(executor, address):
        from harness.commands.progress import Reporter
        from harness.config.suite import parse_overrides
        from harness.from_data.opening import open_suite
        from harness.search.driver import search_suite
        from results.terminal import print_summary

        console, where = Console(), (executor.value, address)
        keys = with_choices(parse_overrides(overrides or []), label, node, split, drop, target)
        suite, folder = open_suite("search", source, out, keys, *where, Reporter(console))
        tables = search_suite(
            suite,
            folder,
            tries=tries,
            minutes=minutes,
            executor=executor.value,
            address=address,
            console=console,
            began=began,
        )
        print_summary(tables, console)
        say(console, f"The tables are in {folder}. `daqubench report` makes a page of them.")
        if (best := folder / "best.yaml").exists():
            say(console, f"`daqubench run {best}` repeats the winners.")


@app.command()
def run(
    source: Source,
    label: Label = None,
    node: Node = None,
    split: Split = None,
    drop: Drop = None,
    target: Target = None,
    out: Out = None,
    overrides: Overrides = None,
    executor: Where = Executor.ray,
    address: Address = None,
) -> None:
    """Measure a suite's settings, or some that suit your data."""
    with _exit_statuses(), _started(executor, address):
        from harness.api import run_suite
        from harness.commands.progress import Reporter
        from harness.config.suite import parse_overrides
        from harness.from_data.opening import open_suite
        from results.terminal import print_summary

        console = Console()
        where = executor.value, address, Reporter(console, advises=False)
        keys = with_choices(parse_overrides(overrides or []), label, node, split, drop, target)
        suite, folder = open_suite("run", source, out, keys, *where)
        tables = run_suite(suite, folder, *where)
        say(console, f"The tables are in {folder}. `daqubench report` makes a page of them.")
        print_summary(tables, console)
    if not tables.trials["status"].isin(["done", "diverged"]).all():
        raise typer.Exit(1)


@app.command()
def plan(suite: SuiteName, overrides: Overrides = None, address: Address = None) -> None:
    """Show a suite's trials, their hosts, memory and time. Keeps nothing."""
    with _exit_statuses():
        from harness.commands.plan import plan_suite
        from harness.commands.progress import Reporter

        console = Console()
        plan_suite(_suite(suite, overrides), address, console, Reporter(console))


@app.command()
def rate(
    suite: SuiteName,
    out: Out = None,
    overrides: Overrides = None,
    rounds: Annotated[int, typer.Option(min=1, metavar="N", help="Rounds a method.")] = 3,
) -> None:
    """Measure the bits and distortion of a few rounds' messages."""
    with _exit_statuses():
        from harness.api import folder_for
        from harness.commands.progress import Reporter
        from harness.commands.rate import measure_rates
        from results.terminal import print_summary

        console, loaded = Console(), _suite(suite, overrides)
        folder = folder_for(loaded, out)
        tables, all_worked = measure_rates(loaded, folder, rounds, Reporter(console))
        if tables:
            print_summary(tables, console)
            say(console, f"The table is {folder / 'rates.parquet'}.")
    if not all_worked:
        raise typer.Exit(1)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of runs.")],
    target: Annotated[float | None, typer.Option(help="In place of the suite's target.")] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="LABEL", help="What savings are against. Default: sgd.")
    ] = None,
    downlink_weight: Annotated[
        float | None,
        typer.Option(
            min=0, help="What a downlink bit costs, in uplink bits. Default: a search's, or 0."
        ),
    ] = None,
) -> None:
    """Print the table, and write a page and its figures.

    They go into the first DIR, as report.html and report/.
    """
    with _exit_statuses():
        import results
        from results.terminal import print_summary

        console, tables = Console(), results.load(*folders)
        page, files = folders[0] / "report.html", folders[0] / "report"
        print_summary(tables, console, target, baseline, downlink_weight)
        for write, place in (results.write_report, page), (results.write_exports, files):
            write(tables, place, target, baseline=baseline, downlink_weight=downlink_weight)
        say(console, f"Wrote {page}, and its figures and tables in {files}.")


@app.command("list")
def list_() -> None:
    """List suites, methods, workloads and models, with their options."""
    with _exit_statuses():
        from harness.commands.catalogue import print_catalogue

        print_catalogue(Console())


@app.command()
def check(file: Annotated[Path, typer.Argument(metavar="FILE.py")]) -> None:
    """Check the compressors that a plugin file registers."""
    with _exit_statuses():
        from harness.commands.check import check as check_file

        passed = check_file(file, Console())
    if not passed:
        raise typer.Exit(1)


def main() -> None:
    outlive_readers()
    app(prog_name="daqubench")
