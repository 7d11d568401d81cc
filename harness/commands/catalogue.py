"""`daqubench list`: every name that a suite can use, with its options and their defaults."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from compressors.methods import methods
from compressors.options import REQUIRED, options_of
from harness.commands.terminal import say
from harness.config import plugins
from harness.config.labels import show
from harness.config.settings import Layout, Resources, Sections, Stop, Train
from harness.config.suite import built_in_suites
from results.presentation.text import printable
from workloads.front_ends.transforms import FRONT_ENDS
from workloads.models.transfer import TRANSFER_KEYS
from workloads.registry import MODELS, WORKLOADS

_SECTIONS = {"top level": Sections, "train": Train, "stop": Stop, "resources": Resources}
_OTHER_MODELS = {
    "others": "Any torchvision classifier, by name.",
    "timm:NAME, hf:NAME": "A pretrained backbone, or its folder. Needs daqubench[pretrained].",
    "any model": f"It also takes {', '.join(TRANSFER_KEYS)}, and a pretrained one input_size.",
}


def _options(owner: Any) -> Text:
    words = []
    for name, option in options_of(owner).items():
        default = "(required)" if option.default is REQUIRED else show(option.default)
        others = [str(choice) for choice in option.choices if choice != option.default]
        words.append(f"{name}={'|'.join([default, *others])}")
    words += [f"{key}={show(value)}" for key, value in getattr(owner, "defaults", {}).items()]
    return Text(printable("  ".join(words)), "cyan")


def _entries(owners: Mapping[str, Any]) -> dict[str, Text]:
    """The first line of each one's docstring, with its options below."""
    entries = {}
    for name, owner in sorted(owners.items()):
        summary = Text(printable((inspect.getdoc(owner) or "").partition("\n")[0]))
        entries[name] = Text("\n").join(filter(None, [summary, _options(owner)]))
    return entries


def _sections() -> Iterator[tuple[str, Mapping[str, Text]]]:
    texts = {name: path.read_text("utf-8") for name, path in built_in_suites().items()}
    yield "Suites", {name: Text(text.partition("\n")[0][2:]) for name, text in texts.items()}
    for kind in dict.fromkeys(each.method.kind for each in methods().values()):
        found = [each for each in methods().values() if each.method.kind == kind]
        shared = {f"any {kind} method": _options(m.method) for m in found if m.method is not m.cls}
        yield f"Methods of the kind {kind}", _entries({m.name: m.cls for m in found}) | shared
    yield "Workloads", _entries(WORKLOADS) | {"any workload": _options(Layout)}
    yield "Front ends, for any workload's front_end", _entries(FRONT_ENDS)
    yield "Models", _entries(MODELS) | {name: Text(text) for name, text in _OTHER_MODELS.items()}
    yield "Other keys", {name: _options(cls) for name, cls in _SECTIONS.items()}


def print_catalogue(console: Console) -> None:
    plugins.load_installed()
    for title, rows in _sections():
        say(console, title, "bold")
        table = Table.grid(Column(min_width=21, no_wrap=True), padding=(0, 2))
        for name, text in rows.items():
            table.add_row(Text(f"  {printable(name)}"), text)
        console.print(table, "")
    say(console, "The first value of an option is its default.")
    say(console, "Your own data needs no suite: daqubench search data.csv --label COL")
