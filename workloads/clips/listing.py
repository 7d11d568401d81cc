"""Lists a set's clips, each with its label and perhaps its node and its split."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path, PurePosixPath

import pandas as pd

from workloads.base import DataError, Remarks
from workloads.readers import frames, listing
from workloads.readers.frames import column_of, declare, declared, files_of
from workloads.readers.listing import clip_files, source_of, split_in
from workloads.readers.outside_labels import file_labels
from workloads.readers.patterns import OWNER, fields_in, found_files, how_to_label
from workloads.readers.reading import join
from workloads.readers.signals import matlab_variables
from workloads.readers.source import SideTable
from workloads.tables.options import TableOptions

_SIGNALS = (*listing.AUDIO_SUFFIXES, ".mat", ".npy")
#: A frame with a row a clip, and the file of each.
Listing = tuple[pd.DataFrame, list[Path]]


def holds_clips(options: TableOptions) -> bool:
    """Whether a file is a sample. A table is if it has one label and is not cut."""
    path = options.paths[0]
    is_labelled = options.labels is not None or "label" in fields_in(path)
    if is_labelled and options.window is None:
        return True
    with listing.refusing_os_errors(path):
        if not any(file.suffix.lower() in _SIGNALS for file in islice(found_files(path), 20)):
            return False
        if is_labelled:
            return next(iter(clip_files(path, []))).lower().endswith(_SIGNALS)
        files = listing.files_on_disk(path, [])
        name = listing.tables_among(files, [])[0]  # Unlabelled, tables come before audio.
        if path.is_file() or not name.lower().endswith(_SIGNALS):
            return False
        if not name.lower().endswith(".mat") or options.label is not None:
            return not name.lower().endswith(".mat")
        names = matlab_variables(source_of(name, files[name]))
    words = {word for each in names for word in each.lower().split("_")}
    return words.isdisjoint(frames.USUAL_LABELS)


def list_clips(options: TableOptions, remarks: Remarks) -> Listing:
    """The clips under `path` and `test_path`."""
    path, test_path = options.paths
    if test_path is None:
        return _listed(path, options, [], remarks)
    tests, test_paths = _listed(test_path, options, [], remarks)
    frame, paths = _listed(path, options, test_paths, remarks)
    if declared(frame).split or set(tests.columns) != set(frame.columns):
        raise DataError("`test_path` needs the same fields as `path`, and neither a split.")
    return join(path.name, [frame, tests], Remarks(), ["train", "test"]), paths + test_paths


def labelled_clips(
    path: Path, side: SideTable | None, taken: Iterable[Path], remarks: Remarks
) -> Listing:
    """The clips but those `taken`, with what the path, the side table or their folders say."""
    found = clip_files(path, remarks.warnings, [*taken, Path(side.path)] if side else taken)
    frame = file_labels(path, list(found), side, remarks)
    names = files_of(frame)[0]
    if not side and not fields_in(path) and folder_labels(names):
        frame["folder"] = column_of(folder_labels(names))
        declare(frame, label=("folder", "the one that holds each file"))
    return frame, [found[name] for name in names]


def folder_labels(names: list[str]) -> list[str]:
    """Each file's folder, if there is a folder a class, perhaps under train/ and test/."""
    folders = [PurePosixPath(name).parent.parts for name in names]
    is_flat = all(len(parts) == 1 for parts in folders)
    is_split = all(len(parts) == 2 and split_in(parts[0]) for parts in folders)
    classes = {parts[-1] for parts in folders if is_flat or is_split}
    if len(classes) < 2 or all(map(split_in, classes)) or all(map(OWNER.fullmatch, classes)):
        return []
    return [parts[-1] for parts in folders]


def _listed(path: Path, options: TableOptions, taken: list[Path], remarks: Remarks) -> Listing:
    frame, paths = labelled_clips(path, options.side_table, taken, remarks)
    names, facts = files_of(frame)[0], declared(frame)
    if facts.label is None:
        raise DataError(f"nothing gives the clips' labels. {how_to_label(path, names)}")
    declare(frame, is_label_given=True)
    for role in ("label", "node", "split"):
        if getattr(options, role) and not (options.labels and getattr(facts, role)):
            told = f"`{role}` names a column, but a clip's {role} comes from {{{role}}} in `path`"
            raise DataError(f"{told}, or from a column of the side table under `labels`.")
    if not options.labels and not fields_in(path):  # Only what is above a class's folder tells.
        names = [name.rpartition("/")[0].rpartition("/")[0] for name in names]
    splits = {} if facts.split or options.test_path else listing.splits_by_name(path, names)
    if splits.keys() >= set(names):
        frame[frames.SPLIT_COLUMN] = column_of([splits[name] for name in names])
        declare(frame, split=frames.SPLIT_COLUMN)
        remarks.notes.append("The words train and test in the paths give the split.")
    elif splits:
        remarks.warnings.append("Only some paths say train or test, so they do not give the split.")
    return frame, paths
