"""What a suite would run and what it needs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from harness.commands.terminal import duration, say
from harness.config.resources import Resources
from harness.config.suite import Suite
from harness.display import Display, warn_of_slow_bf16
from harness.errors import SuiteError
from harness.executors.on_ray import ray_executor
from harness.planning.footprint import footprint
from harness.planning.forecast import trial_seconds
from harness.planning.hosts import Host, this_machine, unusable_gpu_warning
from harness.planning.placement import Placement, place_by_device
from harness.planning.prepare import prepare
from harness.training.fleet import as_trial_error
from harness.training.job import Job
from harness.training.trial import Seat
from results.presentation.text import printable


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 0.1):,.1f} MB"


def plan_suite(suite: Suite, address: str | None, console: Console, display: Display) -> None:
    with ray_executor(suite.resources, address, display) as executor:
        jobs = prepare(suite, display, needs_test_set=False, has_fast_bf16=executor.has_fast_bf16)
        hosts = [this_machine()] if executor.is_embedded else executor.hosts()
        warn_of_slow_bf16(jobs, executor.has_fast_bf16, display)
    print_plan(jobs, suite.resources, console, hosts)


def print_plan(
    jobs: Sequence[Job], resources: Resources, console: Console, hosts: Sequence[Host]
) -> None:
    warning = unusable_gpu_warning(hosts)
    if warning:
        say(console, f"Warning: {warning}", "yellow")
    try:
        placements = place_by_device(jobs, resources, hosts)
    except SuiteError as error:
        _print_tables(jobs, resources, {}, {}, console)
        who = "The cluster" if hosts[0].id or len(hosts) > 1 else "This machine"
        say(console, f"{who} cannot run it: {error}", "yellow")
        return
    seats = {id_: seat for placement in placements for id_, seat in placement.seats.items()}
    try:
        seconds = trial_seconds(jobs, resources, seats[jobs[0].trial_id].threads)
    except Exception as error:
        seconds = {}
        say(console, f"No time could be measured: {as_trial_error(error).message}", "yellow")
    _print_tables(jobs, resources, seats, seconds, console)

    total = 0.0
    for placement in placements:
        at_once = min(placement.concurrent_trials, len(placement.jobs))
        # Two checkpoints are kept, and a third is being written.
        disk = 3 * at_once * max(footprint(job, resources).checkpoint for job in placement.jobs)
        reserved = f"{at_once} at a time, each with {_reserved(placement)}"
        say(console, f"{reserved}. Checkpoints take up to {_size(disk)} of disk.")
        say(console, "\n".join(_hosts(placement)))
        each = [seconds.get(trial_id, 0.0) for trial_id in placement.seats]
        total += max(sum(each) / at_once, *each)
    if seconds:
        how = "from a few rounds on this machine, if no trial stops early"
        say(console, f"Roughly {duration(total)}, {how}.")


def _print_tables(
    jobs: Sequence[Job],
    resources: Resources,
    seats: Mapping[str, Seat],
    seconds: Mapping[str, float],
    console: Console,
) -> None:
    by_workload: dict[str, dict[str, list[Job]]] = defaultdict(lambda: defaultdict(list))
    for job in jobs:
        by_workload[job.spec.workload_label][job.spec.label].append(job)
    for workload, settings in by_workload.items():
        table = Table("Method", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for heading in ("Seeds", "Rounds", "Peak memory", "Checkpoint", "Each takes"):
            table.add_column(heading, justify="right")
        places: dict[str, list[str]] = defaultdict(list)
        for label, (job, *others) in settings.items():
            seat = seats.get(job.trial_id)
            needs = footprint(job, resources, seat)
            name = Text(printable(label) + " (idealized)" * job.spec.method.idealized)
            counts = (f"{count:,}" for count in (1 + len(others), job.calendar.rounds))
            time = duration(seconds[job.trial_id]) if seconds else "?"
            table.add_row(name, *counts, _size(needs.memory), _size(needs.checkpoint), time)
            if seat:
                places[_where(seat)].append(label)
        facts = f"{job.nodes:,} nodes, d = {job.facts.data_dim:,}, h = {job.facts.model_dim:,}"
        say(console, f"\n{workload}: {facts}", "bold")
        console.print(table)
        for where, labels in places.items():
            say(console, f"{'; '.join(labels) if len(places) > 1 else 'All'}: {where}.")
    rounds = sum(job.calendar.rounds for job in jobs)
    say(console, f"\nTrials: {len(jobs):,}, with {rounds:,} rounds in all.")


def _where(seat: Seat) -> str:
    agent, nodes = ("a GPU" if gpu else "the processor" for gpu in (seat.agent_gpu, seat.node_gpu))
    if not seat.node_actors:
        home = "in its process"
    elif seat.spreads_nodes:
        home = f"in {seat.node_actors} actor(s), on workers if there are any"
    else:
        home = "in an actor beside it"
    return f"the agent on {agent}, and the nodes on {nodes}, {home}"


def _reserved(placement: Placement) -> str:
    threads = placement.seats[placement.jobs[0].trial_id].threads
    gpus = sum(bundle["GPU"] for bundle in placement.bundles)
    return f"{threads} thread(s) and {f'{gpus:.2g}' if gpus else 'no'} GPU"


def _hosts(placement: Placement) -> list[str]:
    rooms = [(host, room) for host, room in placement.trials_on if room]
    if len(rooms) == 1 and not rooms[0][0].id and rooms[0][0].is_live:
        return ["They run on this machine."]
    to_come = Counter((host.address, room) for host, room in rooms if not host.is_live)
    return [f"{host.address} has room for {room}." for host, room in rooms if host.is_live] + [
        f"The autoscaler may add {count} of {name}, with room for {room} each."
        for (name, room), count in to_come.items()
    ]
