"""Next-character prediction on a user's text, with a node for each speaker or file."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from annotated_types import Ge, Le

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.preparation.arrays import TestShare, what_was_read
from workloads.preparation.holdout import count_for_test, hold_out_nodes
from workloads.preparation.summary import Fingerprint, check_unchanged
from workloads.preparation.units import number_nodes
from workloads.registry import register

_BLANK_LINES = re.compile(r"\n\s*\n")
_NAME = r"(\w[^:\n]{0,39}):"
_SPEECH = re.compile(_NAME + r"[ \t]*(?:\n|$)(.*)", re.DOTALL)
_REMARK = re.compile(_NAME + r"[ \t]+(.*)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class _Windows:
    """Cuts a window only when it is taken, since overlapping ones would be many times the text."""

    ids: np.ndarray
    starts: np.ndarray
    length: int

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        starts = self.starts[positions]
        samples = self.ids[starts[:, None] + np.arange(self.length)].astype(np.int64)
        labels = self.ids[starts + self.length].astype(np.int64)
        return torch.from_numpy(samples), torch.from_numpy(labels)


@dataclass(frozen=True, eq=False)
class _Corpus:
    alphabet: tuple[str, ...]
    ids: np.ndarray
    starts: dict[Split, np.ndarray]
    nodes: np.ndarray | None  # of the training windows
    test_nodes: np.ndarray | None
    node_names: tuple[str, ...] | None
    fingerprint: str
    notes: list[str]
    warnings: list[str]


@register("text")
class Text(Workload):
    """Your own text: predict the next character, with a node for each speaker or file.

    Args:
        path: A text file, an archive, a folder or a pattern.
        window: The characters in a sample.
        stride: The step between samples. By default, `window`.
        node_from: `auto` is a node a file if there are several, or else a node a speaker. A speech
            is a line `NAME:`, its text and an empty line, or a line `NAME: words`.
        test_share: The share at the end of each node's text that is tested on.
        hold_out: `nodes` tests on whole speakers or files.
        encoding: It is detected by default.
    """

    defaults: ClassVar[Mapping[str, Any]] = {"model": "transformer"}
    streams = True

    def __init__(
        self,
        path: Path,
        window: Annotated[int, Ge(1), Le(8192)] = 32,
        stride: Annotated[int, Ge(1)] | None = None,
        node_from: Literal["auto", "speaker", "file", "folder", "none"] = "auto",
        test_share: TestShare = 0.2,
        hold_out: Literal["rows", "nodes"] = "rows",
        encoding: str | None = None,
    ) -> None:
        self.path, self.window, self.stride = path, window, stride or window
        self.node_from, self.encoding = node_from, encoding
        self.test_share, self.hold_out = test_share, hold_out
        self._surveyed: _Corpus | None = None

    def survey(self, progress: Progress | None = None) -> Survey:
        corpus = self._surveyed = self._corpus()
        train = corpus.starts["train"]
        description = Description(
            sample_shape=(self.window,),
            is_image=False,
            classes=len(corpus.alphabet),
            mean=np.zeros(1, np.float32),
            std=np.ones(1, np.float32),
            train_size=len(train),
            test_size=len(corpus.starts["test"]),
            fingerprint=corpus.fingerprint,
            class_names=corpus.alphabet,
            vocabulary=len(corpus.alphabet),
        )
        task = (
            f"Predicting the character that follows each window of {self.window:,}, "
            f"one every {self.stride:,}. The classes are the text's characters."
        )
        return Survey(
            description,
            corpus.ids[train + self.window].astype(np.int64),
            corpus.nodes,
            (what_was_read(description, corpus.nodes), task, *corpus.notes),
            tuple(corpus.warnings),
            train_spans=train[:, None] + [0, self.window],
            unseen_test_nodes=self.hold_out == "nodes",
            test_nodes=corpus.test_nodes,
            node_names=corpus.node_names,
            test_groups=corpus.test_nodes,
        )

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        corpus = self._surveyed or self._corpus()
        check_unchanged(corpus.fingerprint, description, self.path)
        return _Windows(corpus.ids, corpus.starts[split][rows], self.window)

    def _corpus(self) -> _Corpus:
        warnings: list[str] = []
        unit, passages = self._passages(self._texts(warnings))
        owners = {owner for owner, _ in passages}
        passages = [(owner, text) for owner, text in passages if len(text) > self.window]
        points = np.frombuffer("".join(text for _, text in passages).encode("utf-32-le"), "<u4")
        characters = np.flatnonzero(np.bincount(points))
        if len(characters) < 2:
            raise DataError(
                f"{self.path} has too little text for a `window` of {self.window:,}. Lower it."
            )
        ids = np.searchsorted(characters, points).astype(np.min_scalar_type(len(characters)))
        ends = np.cumsum([len(text) for _, text in passages])
        runs = [
            np.arange(end - len(text), end - self.window, self.stride)
            for end, (_, text) in zip(ends, passages, strict=True)
        ]
        names, codes = np.unique([owner for owner, _ in passages], return_inverse=True)
        starts, nodes = np.concatenate(runs), np.repeat(codes, list(map(len, runs)))
        train, test, how = self._split(runs, nodes if unit else None)
        notes = [f"Each {unit} is a node.", how] if unit else [how]
        short, idle = len(owners) - len(names), len(names) - len(np.unique(nodes[train]))
        if short:
            notes.append(f"Left out {short:,} {unit}s with too little text for one window.")
        if self.hold_out != "nodes" and idle:
            notes.append(f"{idle:,} {unit}s do not train, as their text is all held out.")
        nodes, test_nodes, used = number_nodes(nodes[train], nodes[test])
        holders: tuple[Any, Any, Any] = None, None, None
        if unit:
            holders = nodes, test_nodes, tuple(names[list(used)].tolist())
        fingerprint = Fingerprint(self.window, len(train))
        return _Corpus(
            tuple(map(chr, characters)),
            ids,
            {"train": starts[train], "test": starts[test]},
            *holders,
            str(fingerprint.add(points, starts[train], starts[test], nodes)),
            notes,
            warnings,
        )

    def _texts(self, warnings: list[str]) -> dict[str, str]:
        from workloads.readers.listing import data_files, files_on_disk, refusing_os_errors

        path, texts = Path(self.path).expanduser(), {}
        with refusing_os_errors(path):
            for source in data_files(files_on_disk(path), warnings, chosen=not path.is_dir()):
                texts[source.name] = source.text(self.encoding, warnings)
        return texts

    def _passages(self, texts: dict[str, str]) -> tuple[str | None, list[tuple[str, str]]]:
        """What a node is, if anything, and each unbroken text with the node that holds it."""
        unit = "file" if self.node_from == "auto" and len(texts) > 1 else self.node_from
        if unit in ("auto", "speaker"):
            spoken = {name: by_speaker(text) or {} for name, text in texts.items()}
            if all(spoken.values()):
                return "speaker", [part for said in spoken.values() for part in said.items()]
            if unit == "speaker":
                raise DataError(
                    f"{next(name for name in spoken if not spoken[name])} names no speakers. Begin "
                    "each speech with `NAME:`, and put an empty line after it."
                )
        if unit == "file":
            return unit, list(texts.items())
        if unit == "folder":
            return unit, [(name.rpartition("/")[0], text) for name, text in texts.items()]
        return None, [("", text) for text in texts.values()]

    def _split(
        self, runs: list[np.ndarray], nodes: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, str]:
        """The training windows, the test windows, and how they were parted."""
        if self.hold_out == "nodes":
            if nodes is None:
                raise DataError("`hold_out: nodes` needs speakers or several files.")
            count = count_for_test(len(nodes), self.test_share)
            train, test = hold_out_nodes(
                np.arange(len(nodes)), nodes, count, np.random.default_rng(0)
            )
            held = len(np.unique(nodes[test]))
            return train, test, f"Testing on {held:,} nodes that are never trained on."
        is_train, is_test = [], []
        for run in runs:
            count = round(self.test_share * len(run))
            first_test = run[-count] if count else np.inf
            is_train.append(run + self.window <= first_test)
            is_test.append(run >= first_test)
        train, test = (np.flatnonzero(np.concatenate(marks)) for marks in (is_train, is_test))
        if not len(train):
            raise DataError("no window is left to train on. Lower `window` or `test_share`.")
        return train, test, f"The last {self.test_share:.0%} of each text is held out for testing."


def by_speaker(text: str) -> dict[str, str] | None:
    """All that each speaker says, or None unless most of the text has a name before it.

    A speech is a line `NAME:` and its paragraph. A remark is a line `NAME: words`.
    """
    paragraphs = _BLANK_LINES.split(text.strip())
    lines = [line for line in text.split("\n") if line.strip()]
    for pattern, pieces in ((_SPEECH, paragraphs), (_REMARK, lines), (_REMARK, paragraphs)):
        matches = [pattern.match(piece) for piece in pieces]
        names = [match[1].strip() for match in matches if match]
        if 2 * len(names) > len(pieces) and 2 <= len(set(names)) < len(names):
            said, speaker = defaultdict(list), names[0]
            for piece, match in zip(pieces, matches, strict=True):
                speaker = match[1].strip() if match else speaker
                said[speaker].append(f"{match[2] if match else piece}\n")
            return {speaker: "".join(speeches) for speaker, speeches in said.items()}
    return None
