"""The manual's reference, made from the signatures and docstrings in the code."""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import typer.main

import daqubench
import results
from compressors.base import Compressor
from compressors.methods import Method, methods
from compressors.methods.data import DataMethod
from compressors.methods.gradient import GradientMethod
from compressors.methods.update import UpdateMethod
from compressors.options import REQUIRED, options_of
from harness.cli import app
from harness.config.labels import show
from harness.config.settings import Layout, Resources, Sections, Stop, Train
from harness.config.suite import built_in_suites
from harness.search.options import SearchOptions
from results.links.model import NAMES
from workloads.front_ends.transforms import FRONT_ENDS
from workloads.registry import MODELS, WORKLOADS

_PACKAGES = ("compressors", "daqubench", "harness", "results", "workloads")
_SECTION = re.compile(r"^(Args|Attributes|Columns|Returns|Raises):\n((?:(?:    .*)?\n)*)", re.M)
_DECLARED = re.compile(r"((?:^    #: .*\n)+)    (\w+):", re.M)
_API = {
    "Run and read": "search run trainable load Run write_report link load_model TrainedModel codec",
    "Write a compressor": "register Compressor GradientCompressor DataCompressor StatefulCompressor"
    " WarmStartCompressor Facts coding Range Choice SearchFacts",
    "Write a method": "register_method Method UpdateMethod Sender Receiver Setup Learner Visit"
    " Shard Message Decoded Step Rows VectorCodec",
    "Write a model or a workload": "register_model Description register_workload ArrayWorkload"
    " Arrays Workload Survey",
}
#: What the manual names is public, so of these classes it names only what a plugin needs.
_PUBLIC = {
    "Compressor": "defaults search_space unbiased encode decode parts",
    "Method": "kind delivers one_message nodes_train shows_samples codec_options words sender"
    " receiver vector_codec search_space needs_downlink",
    "UpdateMethod": "train_locally update_scale",
    "Learner": "normalize share adopt losses gradient",
    "Receiver": "broadcast decode step models state restore",
    "Range": "",
    "Choice": "",
    "Description": "",
    "Survey": "",
}


def markdown(headings: Iterable[str], rows: Iterable[Iterable[str]], words: int = 1) -> str:
    """The first `words` columns are text, and the rest numbers."""
    headings = list(headings)
    rule = ["---" if i < words else "--:" for i in range(len(headings))]
    return "".join(f"| {' | '.join(row)} |\n" for row in [headings, rule, *rows])


def _is_ours(thing: Any) -> bool:
    """Tests and plugins add to the registries too."""
    return getattr(thing, "__module__", "").partition(".")[0] in _PACKAGES


def _line(text: str) -> str:
    return " ".join(text.split())


def _first_sentence(text: str) -> str:
    return re.split(r"(?<!al\.)(?<=\.)\s", text, maxsplit=1)[0]


def _code(names: str) -> str:
    return ", ".join(f"`{name}`" for name in names.split(", "))


def _parts(thing: Any) -> tuple[str, dict[str, str]]:
    """A docstring's prose, and its sections by title."""
    text = inspect.cleandoc(thing.__doc__ or "") + "\n"
    sections = {title: textwrap.dedent(body) for title, body in _SECTION.findall(text)}
    return _SECTION.sub("", text).strip(), sections


def _entries(section: str) -> dict[str, str]:
    found = re.findall(r"^(\S.*?): (.*(?:\n +.*)*)", section, re.M)
    return {names: _line(words) for names, words in found}


def _values(owner: Any, name: str) -> str:
    option = options_of(owner)[name]
    if option.default is REQUIRED:
        return "required"
    others = (choice for choice in option.choices if choice != option.default)
    return ", ".join(f"`{show(value)}`" for value in (option.default, *others))


def _keys(owner: Any, described: Any = None, but: Collection[str] = ()) -> str:
    """A row for each entry of the docstring. An option that it leaves out is an error."""
    entries = _entries(_parts(described or owner)[1]["Args"])
    known = {name for names in entries for name in names.split(", ")}
    if lacking := options_of(owner).keys() - known - set(but):
        raise ValueError(f"describe {sorted(lacking)} in the docstring of {described or owner}")
    rows = []
    for names, words in entries.items():
        values = dict.fromkeys(_values(owner, name) for name in names.split(", "))
        rows.append([_code(names), "; ".join(values), words])
    return markdown(["Key", "Values", "Meaning"], rows, words=3)


def _catalogue(owners: dict[str, Any]) -> str:
    rows = []
    for name, owner in owners.items():
        prose, sections = _parts(owner)
        more = [f"`{key}`: {words}" for key, words in _entries(sections.get("Args", "")).items()]
        shared = options_of(Method) if hasattr(owner, "sender") else ()
        options = [f"{k}: {_values(owner, k)}" for k in options_of(owner) if k not in shared]
        options += [f"{key}: `{show(v)}`" for key, v in getattr(owner, "defaults", {}).items()]
        rows.append([f"`{name}`", "<br>".join(options), _line(" ".join([prose, *more]))])
    return markdown(["Name", "Options", "What it is"], rows, words=3)


def _flag(flag: Any) -> str:
    return f"`{flag.opts[0]} {flag.metavar}`" if flag.metavar else f"`{flag.opts[0]}`"


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        arguments = [p.metavar for p in command.params if p.param_type_name == "argument"]
        yield f"### `{' '.join(['daqubench', name, *arguments])}`\n\n{_line(command.help)}\n"
        flags = [p for p in command.params if p.param_type_name == "option"]
        rows = [[_flag(flag), flag.help] for flag in flags]
        if rows:
            yield markdown(["Flag", "Meaning"], rows, words=2)


def _methods() -> Iterator[str]:
    families: dict[str, dict[str, Any]] = {"One message": {}, "Data": {}, "Gradient": {}}
    for name, each in sorted(methods().items()):
        if _is_ours(each.cls):
            family = "Gradient" if each.method.kind == "gradient" else "Data"
            families["One message" if each.method.one_message else family][name] = each.cls
    yield "### One message a node\n"
    yield _catalogue(families["One message"])
    for family, wrapper in ("Data", DataMethod), ("Gradient", GradientMethod):
        yield f"### {family} methods\n"
        yield _catalogue(families[family])
        yield "They also take these keys:\n"
        yield _keys(wrapper, but=options_of(wrapper.__base__))
    yield "They and any `UpdateMethod` of your own take these:\n"
    yield _keys(UpdateMethod, but=options_of(Method))
    yield "### Keys of all methods\n"
    yield (
        "`senders` is for a method of one message, and the downlink's keys for any other. Gradient "
        "methods have no packets.\n"
    )
    yield _keys(Method)


def _links() -> Iterator[str]:
    yield "A link has a `name`. Only one of your own needs the keys that are marked as required.\n"
    yield _line(_parts(results.LinkModel)[0].partition("\n\n")[2]) + "\n"
    yield _keys(results.LinkModel, but=("name", "lora", "label", "setting"))
    yield "LoRaWAN has `data_rate` in place of the rates, and `fair_use` and `device_class`.\n"
    links = [results.link(name) for name in NAMES]
    entries = _entries(_parts(results.LinkModel)[1]["Args"])
    rows = [
        [f"`{key}`", *(_figure(getattr(link, key)) for link in links)]
        for names in entries
        for key in names.split(", ")
        if len({getattr(link, key) for link in links}) > 1
    ]
    yield markdown(["Built in", *(f"`{link.name}`" for link in links)], rows)


def _figure(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def options() -> str:
    own = {name: cls for name, cls in sorted(WORKLOADS.items()) if _is_ours(cls)}
    file, text = own.pop("file"), own.pop("text")
    table = next(cls for cls in file.__mro__ if "Args" in _parts(cls)[1])
    suites = (
        [f"`{name}`", _first_sentence(path.read_text("utf-8").replace("\n#", "")[2:])]
        for name, path in built_in_suites().items()
    )
    sections = {"train": Train, "search": SearchOptions, "stop": Stop, "resources": Resources}
    blocks = [
        "## Commands\n",
        *_commands(),
        "## Built-in suites\n",
        markdown(["Name", "What it is"], suites, words=2),
        "## The top level of a suite\n",
        _keys(Sections),
        *(f"## `{key}`\n\n{_parts(cls)[0]}\n\n{_keys(cls)}" for key, cls in sections.items()),
        "## Workloads\n\nEvery workload has `name`, `front_end` and these keys:\n",
        _keys(Layout),
        f"### `file`\n\n{_parts(table)[0]}\n\n{_keys(file, table)}",
        f"### `text`\n\n{_parts(text)[0]}\n\n{_keys(text)}",
        "### The others\n",
        _catalogue(own),
        "## Front ends\n",
        _catalogue(dict(FRONT_ENDS)),
        "## Models\n",
        _catalogue({name: MODELS[name] for name in sorted(MODELS) if _is_ours(MODELS[name])}),
        "## Methods\n",
        *_methods(),
        "## `link`\n",
        *_links(),
    ]
    return "\n".join(blocks)


def _signature(name: str, function: Any, is_typed: bool = False) -> str:
    signature = inspect.signature(function)
    kept = [p for p in signature.parameters.values() if p.name not in ("self", "cls")]
    if is_typed:
        return f"`{name}{_short(str(signature.replace(parameters=kept)))}`"
    return f"`{name}{inspect.Signature([p.replace(annotation=p.empty) for p in kept])}`"


def _short(types: str) -> str:
    """The types without the names of their modules."""
    return re.sub(r"(\w+\.)+(?=[A-Za-z])|\[~Content\]|~", "", types)


def _types(cls: type) -> dict[str, str]:
    """The type of each field and declaration, by its name."""
    hints = {k: v for base in cls.__mro__[::-1] for k, v in inspect.get_annotations(base).items()}
    texts = {key: _short(inspect.formatannotation(hint)) for key, hint in hints.items()}
    return {key: re.sub(r"^ClassVar\[(.*)\]$", r"\1", text) for key, text in texts.items()}


def _typed(names: str, types: dict[str, str]) -> str:
    return ", ".join(f"`{n}: {types[n]}`" if n in types else f"`{n}`" for n in names.split(", "))


def _described(thing: Any, types: dict[str, str]) -> Iterator[str]:
    prose, sections = _parts(thing)
    if prose:
        yield prose + "\n"
    for title, body in sections.items():
        if title == "Returns":
            yield f"Returns: {_line(body)}\n"
        elif title != "Columns":
            lead = "Raises " * (title == "Raises")
            known, entries = types if title == "Attributes" else {}, _entries(body).items()
            yield "".join(f"- {lead}{_typed(key, known)}: {words}\n" for key, words in entries)


def _members(name: str, cls: type, is_typed: bool) -> Iterator[str]:
    """What the class itself declares, and its documented methods."""
    public = _PUBLIC.get(name, " ".join(vars(cls))).split()
    declared = [each for each in _DECLARED.findall(inspect.getsource(cls)) if each[1] in public]
    if lines := [f"- `{key}`: {_line(words.replace('#:', ''))}\n" for words, key in declared]:
        yield "".join(lines)
    for key, member in vars(cls).items():
        function = getattr(member, "__func__", getattr(member, "fget", member))
        if key in public and key[0] != "_" and inspect.isfunction(function) and function.__doc__:
            is_value = isinstance(member, property)
            title = (
                f"`{name}.{key}`" if is_value else _signature(f"{name}.{key}", function, is_typed)
            )
            yield f"#### {title}\n"
            yield from _described(function, {})


def api() -> str:
    groups = {title: names.split() for title, names in _API.items()}
    listed = {name for names in groups.values() for name in names}
    groups["Errors and warnings"] = [name for name in daqubench.__all__ if name not in listed]
    blocks = []
    for title, names in groups.items():
        blocks.append(f"## {title}\n")
        for name in names:
            thing: Any = Compressor if name == "Compressor" else getattr(daqubench, name)
            title = "What all compressors have" if thing is Compressor else f"`{name}`"
            blocks.append(f"### {title}\n")
            if inspect.isfunction(thing):
                blocks.append(_signature(f"daqubench.{name}", thing) + "\n")
            is_typed = name in groups["Write a method"] and inspect.isclass(thing)
            blocks.extend(_described(thing, _types(thing) if is_typed else {}))
            if inspect.isclass(thing):
                blocks.extend(_members(name, thing, is_typed))
            elif inspect.ismodule(thing):
                tools = {key: getattr(thing, key) for key in thing.__all__}
                lines = (f"- {_signature(k, f)}: {_line(_parts(f)[0])}" for k, f in tools.items())
                blocks.append("".join(line.removesuffix(": ") + "\n" for line in lines))
    return "\n".join(blocks)


def summary_columns() -> str:
    return "\n".join(
        f"## In `Run.{method.__name__}()`\n\n"
        + markdown(
            ["Column", "Meaning"],
            ([_code(k), words] for k, words in _entries(_parts(method)[1]["Columns"]).items()),
            words=2,
        )
        for method in vars(results.Run).values()
        if inspect.isfunction(method) and "Columns" in _parts(method)[1]
    )


TABLES: dict[str, Callable[[], str]] = {
    "options": options,
    "api": api,
    "summary-columns": summary_columns,
}
