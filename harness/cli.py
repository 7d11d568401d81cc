"""The command line. Each command imports what it needs, so that `--help` waits for nothing."""

import functools
import importlib.metadata
import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from rich.console import Console

from harness.commands.terminal import as_flags, outlive_readers, plain_errors, say
from harness.errors import SuiteError
from harness.front_door import as_overrides, start

if TYPE_CHECKING:
    from harness.commands.progress import Reporter
    from harness.config.suite import Suite
    from results import Run

_BENCHMARKS = Path("runs/benchmark")

app = typer.Typer(
    help="What accuracy each budget of bits buys, by which method, and how sure that is.",
    epilog="The same command again resumes.\n\n"
    "Exit status: 0 done, 1 a trial or a check failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def option(metavar: str, words: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=words, **more)


SuiteName = Annotated[str, typer.Argument(metavar="SUITE", help="A built-in name or a YAML file.")]
Source = Annotated[
    str,
    typer.Argument(
        metavar="SUITE_OR_DATA",
        help="A built-in suite, a YAML file, or your data: a file, a folder or a pattern.",
    ),
]
Label = Annotated[str | None, option("COL", "The column to predict.")]
Node = Annotated[str | None, option("COL", "The column that says who holds a row.")]
Split = Annotated[str | None, option("COL", "The column that says train or test.")]
Drop = Annotated[list[str] | None, option("COL", "A column to leave out. May be repeated.")]
Target = Annotated[float | None, option("X", "The score to reach, such as 0.9 for 90%.")]
Where = Annotated[Literal["ray", "local"], typer.Option(help="local uses one process.")]
Address = Annotated[str | None, option("ADDR", "A running Ray, such as auto.")]
Out = Annotated[Path | None, option("DIR", "Where the tables go. Default: runs/NAME.")]
Overrides = Annotated[
    list[str] | None, option("KEY=VALUE", "Changes a key, as in train.epochs=1.", "--set")
]
Version = Annotated[bool, typer.Option("--version", help="Show the version and exit.")]
Plan = Annotated[int | None, option("N", "A search's plan. Default: the recommended one.", min=1)]
Plugins = Annotated[
    list[Path] | None, option("FILE.py", "Runs the file that defines a plugin's model.")
]


def _reporter() -> "Reporter":
    from harness.commands.progress import Reporter

    return Reporter(Console())


def command(function: Callable[..., bool | None]) -> Callable[..., None]:
    """Makes the function a command, which exits with 1 if the function returns False."""

    @functools.wraps(function)
    def with_status(**arguments: Any) -> None:
        with plain_errors():
            if function(**arguments) is False:
                raise typer.Exit(1)

    return app.command(function.__name__.rstrip("_"))(with_status)


@app.callback(invoke_without_command=True)
def _options(version: Version = False) -> None:
    if version:
        print(f"daqubench {importlib.metadata.version('daqubench')}")
        raise typer.Exit


def _start(
    name: Literal["run", "search"],
    source: str,
    out: Path | None,
    overrides: list[str] | None,
    flags: dict[str, Any],
    executor: str,
    address: str | None,
    **limits: Any,
) -> "tuple[Run, list[Path]]":
    """What Python's `run` and `search` do, and then the table. Returns it, and its folders."""
    from harness.executors.ray_session import prestart_ray

    with prestart_ray(executor, address):  # before anything imports torch
        from harness.commands.progress import Reporter
        from harness.config.sources import is_data
        from harness.config.suite import parse_overrides
        from harness.training.process import keep_freed_memory
        from results.terminal import print_summary

        keep_freed_memory()
        # Whoever gave bare data has no suite in which to follow advice.
        console, spelling = Console(), as_flags if is_data(source) else str
        display = Reporter(console, advises=False, spelling=spelling)
        keys = as_overrides(parse_overrides(overrides or []), **flags)
        try:
            tables = start(name, source, out, keys, executor, address, display, **limits)
        except SuiteError as error:
            raise SuiteError(spelling(str(error))) from None
        here = Path.cwd().resolve()
        folders = [f.relative_to(here) if f.is_relative_to(here) else f for f in tables.folders]
        if name == "run":
            hint = "`daqubench report` makes a page of them."
            say(console, f"The tables are in {folders[0]}. {hint}")
        print_summary(tables, console, spelling=spelling)
    return tables, folders


def _suite(source: str, overrides: list[str] | None) -> "Suite":
    from harness.config.sources import is_data
    from harness.config.suite import load_suite, parse_overrides

    if is_data(source):
        raise SuiteError(
            f"{source} is no suite: it lacks `workload:` or `methods:`. If it is data, "
            "`daqubench run` writes a suite for it."
        )
    return load_suite(source, parse_overrides(overrides or []))


@command
def search(
    source: Source,
    label: Label = None,
    node: Node = None,
    split: Split = None,
    drop: Drop = None,
    target: Target = None,
    tries: Annotated[int | None, option("N", "Settings to try for each method.", min=1)] = None,
    minutes: Annotated[float | None, option("M", "A limit on the whole search.")] = None,
    budget: Annotated[
        str | None, option("SIZE", "The most that a node may send: 51bytes, or on a link 2packets.")
    ] = None,
    folds: Annotated[int | None, option("N", "Folds of the cross-validation.", min=1)] = None,
    link: Annotated[
        str | None, option("NAME", "Minimize the days on this link, such as lorawan-eu868.")
    ] = None,
    no_downlink: Annotated[
        bool, typer.Option("--no-downlink", help="Allow only what needs no downlink.")
    ] = False,
    out: Annotated[
        Path | None, option("DIR", "Where the tables go. Default: runs/NAME-search.")
    ] = None,
    overrides: Overrides = None,
    executor: Where = "ray",
    address: Address = None,
) -> bool:
    """Find what accuracy each budget of bits buys, and recommend a plan."""
    limits = {"tries": tries, "minutes": minutes, "began": time.monotonic()}
    flags: dict[str, Any] = {"label": label, "node": node, "split": split, "drop": drop}
    flags |= {"target": target, "link": link, "budget": budget, "folds": folds}
    flags["no_downlink"] = no_downlink or None
    tables, folders = _start("search", source, out, overrides, flags, executor, address, **limits)
    console, typed = Console(), shlex.join(map(str, folders))
    has_winners = any((folder / "best.yaml").exists() for folder in folders)
    place = folders[0] if len(folders) == 1 else f"the folders of {folders[0].parent}"
    kept = "The tables, the plans' models and best.yaml" if has_winners else "The tables"
    say(console, f"\n{kept} are in {place}. For a page with every setting and figure:")
    say(console, f"  daqubench report {typed}")
    return not tables.summary()["failed"].any()


@command
def run(
    source: Source,
    label: Label = None,
    node: Node = None,
    split: Split = None,
    drop: Drop = None,
    target: Target = None,
    out: Out = None,
    overrides: Overrides = None,
    executor: Where = "ray",
    address: Address = None,
) -> bool:
    """Measure a suite's settings, or some that suit your data."""
    flags = {"label": label, "node": node, "split": split, "drop": drop, "target": target}
    tables, _ = _start("run", source, out, overrides, flags, executor, address)
    return bool(tables.trials["status"].isin(["done", "diverged"]).all())


@command
def benchmark(
    plugin: Annotated[list[Path] | None, option("FILE.py", "Defines your method.")] = None,
    method: Annotated[
        list[str] | None, option("NAME", "A method to search: yours, or a built-in one again.")
    ] = None,
    task: Annotated[list[str] | None, option("NAME", "One task, in place of all.")] = None,
    out: Annotated[Path, option("DIR", "Where the tables and the report go.")] = _BENCHMARKS,
    executor: Where = "ray",
    address: Address = None,
) -> bool:
    """Rank a method among the built-in ones, on the tasks of standard-1."""
    from harness.executors.ray_session import prestart_ray

    with prestart_ray(executor if method else "local", address):
        import results
        from harness import benchmark as standard
        from harness.api import Context, lasting
        from results.terminal import print_leaderboard

        console, out = Console(), lasting(out.expanduser(), "--out")
        context = Context(executor, address, _reporter(), {})
        tables = standard.benchmark(method or (), task or (), plugin or (), out, context)
    print_leaderboard(tables, console)
    results.write_report(tables, out / "report.html", baseline="qsgd")
    say(console, f"Wrote {out / 'report.html'}.")
    return not tables.trials["status"].eq("failed").any()


@command
def plan(suite: SuiteName, overrides: Overrides = None, address: Address = None) -> None:
    """Show a suite's trials, their hosts, memory and time. Keeps nothing."""
    from harness.commands.plan import plan_suite

    plan_suite(_suite(suite, overrides), address, Console(), _reporter())


@command
def rate(
    suite: SuiteName,
    out: Out = None,
    overrides: Overrides = None,
    rounds: Annotated[int, option("N", "Rounds a method.", min=1)] = 3,
) -> bool:
    """Measure the bits and distortion of a few rounds' messages."""
    from harness.api import folder_for
    from harness.commands.rate import measure_rates
    from results.terminal import print_summary

    console, loaded = Console(), _suite(suite, overrides)
    folder = folder_for(loaded, out)
    tables, all_worked = measure_rates(loaded, folder, rounds, _reporter())
    if tables:
        print_summary(tables, console)
        say(console, f"The table is {folder / 'rates.parquet'}.")
    return bool(all_worked)


@command
def predict(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run that kept its models, an export or a fit.")
    ],
    rows: Annotated[
        str, typer.Argument(metavar="ROWS", help="New data: a file, a folder or a pattern.")
    ],
    method: Annotated[str | None, option("LABEL", "Whose model. Default: the winner's.")] = None,
    out: Annotated[
        Path | None, option("FILE", "A .csv or .parquet file. Default: print CSV.")
    ] = None,
    workload: Annotated[str | None, option("LABEL", "Needed if the run has several.")] = None,
    plan: Plan = None,
    plugin: Plugins = None,
) -> None:
    """Write a stored model's predictions for new rows."""
    from harness.commands.predict import predict as write_predictions
    from harness.trained.loading import load_model

    model = load_model(folder, method, plan=plan, workload=workload, plugins=plugin or ())
    write_predictions(model, Path(rows), out)


@command
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of runs.")],
    target: Annotated[float | None, option("X", "In place of the suite's target.")] = None,
    baseline: Annotated[
        str | None, option("LABEL", "What savings are against. Default: sgd.")
    ] = None,
    downlink_weight: Annotated[
        float | None,
        option("W", "What a downlink bit costs, in uplink bits. Default: a search's, or 0.", min=0),
    ] = None,
    link: Annotated[
        str | None,
        option("NAME", "Cost it on a link, such as lorawan-eu868. Default: the suite's."),
    ] = None,
) -> None:
    """Print the table, and write a page and its figures.

    They go into the first DIR, as report.html and report/.
    """
    import results
    from results.terminal import print_summary

    console, tables = Console(), results.load(*folders)
    page, files = folders[0] / "report.html", folders[0] / "report"
    asked: dict[str, Any] = {"baseline": baseline, "downlink_weight": downlink_weight, "link": link}
    print_summary(tables, console, target=target, **asked)
    for write, place in (results.write_report, page), (results.write_exports, files):
        write(tables, place, target, **asked)
    say(console, f"Wrote {page}, and its figures and tables in {files}.")


@command
def export(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="A run, a search or a fit.")],
    out: Annotated[Path, option("FOLDER", "Where the files go.")],
    method: Annotated[str | None, option("LABEL", "Default: the winner.")] = None,
    workload: Annotated[str | None, option("LABEL", "If the run has several.")] = None,
    plan: Plan = None,
    plugin: Plugins = None,
) -> None:
    """Write a model, its settings, and C for the nodes."""
    from harness.export import folder

    folder.export(run, out, method, workload, _reporter(), plan, plugin or ())


@command
def fit(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="What `export` or `fit` wrote.")],
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...", help="A network server's JSON Lines, a CSV, payloads, or folders."
        ),
    ],
    out: Annotated[Path, option("DIR", "Where the model goes. What DIR holds is added to.")],
    held: Annotated[Path | None, option("DATA", "Labelled rows to learn too.", "--with")] = None,
    score: Annotated[Path | None, option("DATA", "Labelled rows to score the model on.")] = None,
    plugin: Plugins = None,
) -> None:
    """Decode packets from real nodes, and fit the model to them.

    JSON or JSON Lines are events of The Things Stack or ChirpStack. Any other
    text has a column device or dev_eui, and payload in hex or base64, or else lines of
    DEVICE,PAYLOAD. Any other file is one payload, and in a folder its subfolder names its device.
    A log may be compressed by gzip, bzip2, xz or zstd. A file may have 256 MiB, and all packets
    together 134 million values. The same bytes from the same device count once.

    A row is left out if it lies 6 spreads from the middle of its class, or has a value that the
    training data cannot have had. A device is left out if most of its rows lie beyond 3 spreads.
    Distance is the root mean square over the normalized features. A spread is the training data's,
    or the class's if that is wider. Each device has one vote on the middle and on the spread.

    A device with eight rows is named, and kept, if one feature lies beyond 3 spreads in most of
    them. So is one with a tenth of its features stuck, which vary in most other devices.
    """
    from harness.export import fitting

    fitting.fit(folder, inputs, out, plugin or (), _reporter(), held=held, scored=score)


@command
def samples(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="What `export` wrote.")],
    rows: Annotated[Path, typer.Argument(metavar="DATA", help="Labelled rows, as for predict.")],
    out: Annotated[Path, option("DIR", "Where the files go.")],
    plugin: Plugins = None,
) -> None:
    """Write the desk encoder's input: a file of samples for each node."""
    from harness.export.samples import write_samples

    write_samples(folder, rows, out, _reporter(), plugin or ())


@command
def list_() -> None:
    """List suites, methods, workloads and models, with their options."""
    from harness.commands.catalogue import print_catalogue

    print_catalogue(Console())


@command
def check(file: Annotated[Path, typer.Argument(metavar="FILE.py")]) -> bool:
    """Check the compressors and methods that a plugin file registers."""
    from harness.commands.check import check as check_file

    return bool(check_file(file, Console()))


def main() -> None:
    outlive_readers()
    app(prog_name="daqubench")
