"""`daqubench list`: every name that a suite can use, with its options and their defaults."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from compressors.methods import methods
from compressors.options import REQUIRED, options_of
from harness.commands.terminal import say
from harness.config import plugins
from harness.config.labels import show
from harness.config.resources import Resources
from harness.config.settings import Layout, Sections, Stop, Train
from harness.config.suite import built_in_suites
from results.presentation.text import printable
from workloads.front_ends.transforms import FRONT_ENDS
from workloads.models.transfer import TRANSFER_KEYS
from workloads.registry import MODELS, WORKLOADS

_KINDS = {
    "gradient": "gradients",
    "features": "a frozen backbone's features",
    "summary": "a summary of their samples",
    "model": "a model",
}
_SECTIONS = {"train": Train, "stop": Stop, "resources": Resources}


def _options(owner: Any, but: Collection[str] = ()) -> str:
    words = []
    for name, option in options_of(owner).items():
        if name in but:
            continue
        default = "(required)" if option.default is REQUIRED else show(option.default)
        others = [str(choice) for choice in option.choices if choice != option.default]
        words.append(f"{name}={'|'.join([default, *others])}")
    return "  ".join(words)


def _entry(owner: Any) -> Text:
    text = Text(printable((inspect.getdoc(owner) or "").partition("\n")[0]))
    defaults = (f"{key}={show(value)}" for key, value in getattr(owner, "defaults", {}).items())
    if options := "  ".join([_options(owner), *defaults]).strip():
        text.append(f"\n{printable(options)}", "cyan")
    return text


def _section(console: Console, title: str, rows: Mapping[str, Text]) -> None:
    say(console, title, "bold")
    table = Table.grid(padding=(0, 2))
    table.add_column(min_width=21, no_wrap=True)
    for name, text in rows.items():
        table.add_row(Text(f"  {printable(name)}"), text)
    console.print(table, "")


def _other_models() -> dict[str, Text]:
    pretrained = Text("A pretrained backbone, or its folder. Needs daqubench[pretrained].\n")
    return {
        "others": Text("Any torchvision classifier, by name."),
        "timm:NAME, hf:NAME": pretrained.append("input_size=none", "cyan"),
        "any model": Text("  ".join(f"{key}=none" for key in TRANSFER_KEYS), "cyan"),
    }


def print_catalogue(console: Console) -> None:
    plugins.load_installed()
    suites = {
        name: Text(path.read_text("utf-8").partition("\n")[0].removeprefix("# "))
        for name, path in built_in_suites().items()
    }
    _section(console, "Suites", suites)
    for kind in dict.fromkeys(each.method.kind for each in methods().values()):
        found = [each for _, each in sorted(methods().items()) if each.method.kind == kind]
        rows = {each.name: _entry(each.cls) for each in found}
        if wrappers := [each.method for each in found if each.method is not each.cls]:
            rows[f"any {kind} method"] = Text(_options(wrappers[0]), "cyan")
        _section(console, f"Methods that send {_KINDS.get(kind, printable(kind))}", rows)
    rows = {name: _entry(cls) for name, cls in sorted(WORKLOADS.items())}
    _section(console, "Workloads", rows | {"any workload": Text(_options(Layout), "cyan")})
    rows = {name: _entry(cls) for name, cls in FRONT_ENDS.items()}
    _section(console, "Front ends, for any workload's front_end", rows)
    rows = {name: _entry(factory) for name, factory in MODELS.items()}
    _section(console, "Models", rows | _other_models())
    top = {"top level": Text(_options(Sections, but=("workload", "methods", *_SECTIONS)), "cyan")}
    _section(
        console,
        "Other keys",
        {k: Text(_options(cls), "cyan") for k, cls in _SECTIONS.items()} | top,
    )
    say(console, "The first value of an option is its default.")
    say(console, "Your own data needs no suite: daqubench search data.csv --label COL")
