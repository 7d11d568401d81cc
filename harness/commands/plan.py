"""What a suite would run and what it needs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from harness.commands.terminal import say
from harness.config.settings import Resources
from harness.config.suite import Suite
from harness.display import Display
from harness.errors import SuiteError
from harness.executors.on_ray import RayExecutor
from harness.planning.footprint import footprint
from harness.planning.forecast import trial_seconds
from harness.planning.placement import Placement
from harness.planning.prepare import prepare
from harness.training.fleet import as_trial_error
from harness.training.job import Job, Seat
from results.presentation import text

_HEADINGS = ("Seeds", "Rounds", "Peak memory", "Checkpoint", "Each takes")
_DEVICES = {True: "a GPU", False: "the processor"}


def plan_suite(suite: Suite, address: str | None, console: Console, display: Display) -> None:
    with ExitStack() as stack:
        executor = RayExecutor(suite.resources, display, address, stack)
        jobs = prepare(suite, display, needs_test_set=False, has_fast_bf16=executor.has_fast_bf16)
        try:
            placements = executor.place(jobs, executor.hosts())
        except SuiteError as error:
            placements = []
            display.warn(f"it cannot run here: {error}")
    print_plan(jobs, suite.resources, console, placements)


def print_plan(
    jobs: Sequence[Job], resources: Resources, console: Console, placements: Sequence[Placement]
) -> None:
    seats = {id_: seat for placement in placements for id_, seat in placement.seats.items()}
    seconds, total = {}, 0.0
    try:
        if seats:
            seconds = trial_seconds(jobs, resources, seats[jobs[0].trial_id].threads)
    except Exception as error:
        say(console, f"No time could be measured: {as_trial_error(error).message}", "yellow")
    for place in dict.fromkeys(job.spec.workload_label for job in jobs):
        alike = [job for job in jobs if job.spec.workload_label == place]
        _print_workload(alike, resources, seats, seconds, console)
    rounds = sum(job.calendar.rounds for job in jobs)
    say(console, f"\nTrials: {len(jobs):,}, with {rounds:,} rounds in all.")

    for own, bundles, _, rooms, most in placements:
        at_once, threads = min(most, len(own)), seats[own[0].trial_id].threads
        gpus = sum(bundle["GPU"] for bundle in bundles)
        say(console, f"{at_once} at a time, each with {threads} thread(s) and {gpus:.2g} GPU.")
        # Two checkpoints are kept, and a third is being written.
        disk = 3 * at_once * max(footprint(job, resources).checkpoint for job in own)
        say(console, f"Checkpoints take up to {text.memory(disk)} of disk.")
        hosts = Counter((host.address, host.is_live, room) for host, room in rooms if room)
        for (name, is_live, room), count in hosts.items():
            which = name if is_live else f"each of {count} of {name} that the autoscaler may add"
            say(console, f"There is room for {room} on {which}.")
        each = [seconds.get(job.trial_id, 0.0) for job in own]
        total += max(sum(each) / at_once, *each)
    if seconds:
        how = "from a few rounds on this machine, if no trial stops early"
        say(console, f"Roughly {text.seconds(total)}, {how}.")


def _print_workload(
    jobs: Sequence[Job],
    resources: Resources,
    seats: Mapping[str, Seat],
    seconds: Mapping[str, float],
    console: Console,
) -> None:
    columns = (Column(heading, justify="right") for heading in _HEADINGS)
    table = Table("Method", *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    seeds, places = Counter(job.spec.label for job in jobs), defaultdict(list)
    for label, job in {job.spec.label: job for job in jobs}.items():
        needs = footprint(job, resources, seats.get(job.trial_id))
        name = Text(text.marked(label, job.spec.method.idealized))
        counts = (f"{count:,}" for count in (seeds[label], job.calendar.rounds))
        time = text.seconds(seconds[job.trial_id]) if seconds else "?"
        table.add_row(name, *counts, text.memory(needs.memory), text.memory(needs.checkpoint), time)
        if seats:
            places[_where(seats[job.trial_id])].append(label)
    facts = f"{job.nodes:,} nodes, d = {job.facts.data_dim:,}, h = {job.facts.model_dim:,}"
    say(console, f"\n{job.spec.workload_label}: {facts}", "bold")
    console.print(table)
    for where, labels in places.items():
        say(console, f"{'; '.join(labels) if len(places) > 1 else 'All'}: {where}.")


def _where(seat: Seat) -> str:
    home = f"{seat.node_actors} actor(s)" if seat.node_actors else "its process"
    agent, nodes = _DEVICES[seat.agent_gpu], _DEVICES[seat.node_gpu]
    return f"the agent on {agent}, and the nodes on {nodes}, in {home}"
