"""Next-character prediction on a user's text, with a node for each speaker or file."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.preparation.arrays import TestShare
from workloads.preparation.holdout import count_for_test, hold_out_nodes, number_nodes
from workloads.preparation.samples import MadeSamples
from workloads.preparation.splits import what_was_read
from workloads.preparation.summary import Fingerprint, check_unchanged
from workloads.registry import register

_NAME = r"(\w[^:\n]{0,39}):"
_SPEECH = re.compile(_NAME + r"[ \t]*(?:\n|$)(.*)", re.DOTALL)
_REMARK = re.compile(_NAME + r"[ \t]+(.*)", re.DOTALL)


@register("text")
@dataclass(eq=False)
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

    defaults: ClassVar = {"model": "transformer"}
    streams = True

    path: Path
    window: Annotated[int, Ge(1), Le(8192)] = 32
    stride: Annotated[int, Ge(1)] | None = None
    node_from: Literal["auto", "speaker", "file", "folder", "none"] = "auto"
    test_share: TestShare = 0.2
    hold_out: Literal["rows", "nodes"] = "rows"
    encoding: str | None = None

    def survey(self, progress: Progress | None = None) -> Survey:
        warnings, stride = list[str](), self.stride or self.window
        unit, all_passages = self._passages(warnings)
        passages = [(owner, text) for owner, text in all_passages if len(text) > self.window]
        points = np.frombuffer("".join(text for _, text in passages).encode("utf-32-le"), "<u4")
        alphabet = np.flatnonzero(np.bincount(points))
        if len(alphabet) < 2:
            raise DataError(f"{self.path} has too little text for one `window`. Lower it.")
        self._ids = np.searchsorted(alphabet, points).astype(np.min_scalar_type(len(alphabet)))
        ends = np.cumsum([len(text) for _, text in passages])
        runs = [np.arange(a, b - self.window, stride) for a, b in pairwise([0, *ends])]
        names, codes = np.unique([owner for owner, _ in passages], return_inverse=True)
        starts, owners = np.concatenate(runs), np.repeat(codes, list(map(len, runs)))
        notes = [f"Predicting the character after each {self.window:,}, one every {stride:,}."]
        notes += [f"Each {unit} is a node."] * bool(unit)
        train, test = self._split(runs, owners, notes)
        nodes, test_nodes, used = number_nodes(owners[train], owners[test])
        short = len(dict(all_passages)) - len(used)
        if short:
            notes.append(f"Left out {short:,} {unit}s with too little text for one window.")
        if self.hold_out != "nodes" and len(used) > nodes.max() + 1:
            notes.append(f"{len(used) - nodes.max() - 1:,} {unit}s have only test windows.")
        self._starts = {"train": starts[train], "test": starts[test]}
        fingerprint = Fingerprint(self.window, len(train))
        self._fingerprint = str(fingerprint.add(points, *self._starts.values(), nodes))
        description = Description(
            sample_shape=(self.window,),
            is_image=False,
            classes=len(alphabet),
            mean=np.zeros(1, np.float32),
            std=np.ones(1, np.float32),
            train_size=len(train),
            test_size=len(test),
            fingerprint=self._fingerprint,
            class_names=tuple(map(chr, alphabet)),
            vocabulary=len(alphabet),
        )
        labels = self._ids[starts[train] + self.window].astype(np.int64)
        notes.insert(0, what_was_read(description, nodes if unit else None))
        spans = starts[train, None] + [0, self.window]
        survey = Survey(description, labels, None, tuple(notes), tuple(warnings), spans)
        if unit:
            survey = replace(survey, train_nodes=nodes, node_names=tuple(names[[*used]].tolist()))
            survey = replace(survey, test_nodes=test_nodes, test_groups=test_nodes)
        return replace(survey, unseen_test_nodes=self.hold_out == "nodes")

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        if not hasattr(self, "_starts"):
            self.survey()
        check_unchanged(self._fingerprint, description, self.path)
        starts = self._starts[split][rows]
        # Overlapping windows would be many times the text, so each is cut when it is taken.
        return MadeSamples(starts, self._ids[starts + self.window].astype(np.int64), self._windows)

    def _windows(self, starts: np.ndarray) -> np.ndarray:
        return self._ids[starts[:, None] + np.arange(self.window)].astype(np.int64)

    def _passages(self, warnings: list[str]) -> tuple[str | None, list[tuple[str, str]]]:
        """What a node is, if anything, and each unbroken text with the node that holds it."""
        from workloads.readers.listing import data_files, files_on_disk, refusing_os_errors

        path = Path(self.path).expanduser()
        with refusing_os_errors(path):
            sources = data_files(files_on_disk(path, warnings), warnings, chosen=not path.is_dir())
            texts = {source.name: source.text(self.encoding, warnings) for source in sources}
        if self.node_from == "file" or (self.node_from == "auto" and len(texts) > 1):
            return "file", list(texts.items())
        if self.node_from == "folder":
            return "folder", [(name.rpartition("/")[0], text) for name, text in texts.items()]
        if self.node_from != "none":
            spoken = {name: _by_speaker(text) for name, text in texts.items()}
            if all(spoken.values()):
                return "speaker", [part for said in spoken.values() for part in said.items()]
            if self.node_from == "speaker":
                silent = next(name for name in spoken if not spoken[name])
                raise DataError(f"{silent} names no speakers. Begin each speech with `NAME:`.")
        return None, [("", text) for text in texts.values()]

    def _split(
        self, runs: list[np.ndarray], nodes: np.ndarray, notes: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the training windows and of the test windows."""
        if self.hold_out == "nodes":
            if not nodes.any():
                raise DataError("`hold_out: nodes` needs speakers or several files.")
            count, rng = count_for_test(len(nodes), self.test_share), np.random.default_rng(0)
            train, test = hold_out_nodes(np.arange(len(nodes)), nodes, count, rng)
            notes.append(f"Testing on {len(np.unique(nodes[test])):,} nodes that never train.")
            return train, test
        cuts = [np.append(run, np.inf)[-1 - round(self.test_share * len(run))] for run in runs]
        beyond = np.concatenate([run - cut for run, cut in zip(runs, cuts, strict=True)])
        if beyond.min() > -self.window:
            raise DataError("no window is left to train on. Lower `window` or `test_share`.")
        notes.append(f"The last {self.test_share:.0%} of each text is held out for testing.")
        return np.flatnonzero(beyond <= -self.window), np.flatnonzero(beyond >= 0)


def _by_speaker(text: str) -> dict[str, str]:
    """All that each speaker says, or nothing unless most of the text has a name before it.

    A speech is a line `NAME:` and its paragraph. A remark is a line `NAME: words`.
    """
    paragraphs = re.split(r"\n\s*\n", text.strip())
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
    return {}
