"""Names the files that people mistake for tables, and says what to do with each."""

import re

from workloads.base import DataError

AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff")
AUDIO = re.compile(
    rb"(RIFF|RF64)....WAVE|fLaC[\0\x80]|OggS\0|ID3[\2-\4]|FORM....AIF|NIST_1A", re.DOTALL
)
_PLUGIN = 'load it in a workload of your own, as under "Anything else" in docs/data.md'
_SAVEZ = "numpy.savez('data.npz', x=x, y=y)"
_AUDIO = (
    "is audio. Clips are read from files on disk, outside any archive or table: with `name: file`, "
    "give their folder as `path`, or a pattern such as clips/{label}_*.wav."
)
PYTORCH = (
    "is a PyTorch file, and loading one can run code. If you trust it, load it with torch.load "
    f"and save the tensors with {_SAVEZ}."
)
_OTHER_AUDIO = "is audio of a kind that is not read. Save it as FLAC."
_PICKLE = "is a Python pickle, which can run code. If you trust it, load it and save it as NPZ."
IMAGE = "is an image. Put images in a folder for each class, and set `name: folder`."

_PANDAS = "Convert it to CSV, as with pandas.read_"
#: By a file's first bytes.
_KINDS = {
    rb"version https://git-lfs\.": "is a Git LFS pointer, not the data. Run `git lfs pull`.",
    rb"(\.\./)*(\.git)?/annex/objects/": "is a git-annex pointer. Run `git annex get`.",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": "is a web page. Download the raw file.",
    rb"(\xef\xbb\xbf)?<\?xml": f"is XML. {_PANDAS}xml.",
    AUDIO.pattern: _AUDIO,
    rb"\.snd\0|....ftypM4A": _OTHER_AUDIO,
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|II\*\0|MM\0\*|....ftypavif": IMAGE,
    rb"\0...ftyp|RIFF....AVI |\x1aE\xdf\xa3": f"is video. Save its frames, or {_PLUGIN}.",
    rb"\x80\x02\x8a\nl\xfc\x9c": PYTORCH,
    rb"\x80[\2-\5]": _PICKLE,
    rb"\x93NUMPY": f"is a single array. Save samples and labels with {_SAVEZ}.",
    rb"\x89HDF": f"is HDF5. Load it with h5py, and save it with {_SAVEZ}.",
    rb"CDF[\1\2\5]": "is NetCDF. Load it with xarray, and save it as Parquet.",
    rb"RD[ABX][23]\n|X\n\0\0\0": "is an R data file. Load it in R, and use write.csv.",
    rb"SQLite format 3\0": "is an SQLite database. Export the table as CSV.",
    rb"\$FL[23]@": f"is an SPSS file. {_PANDAS}spss.",
    rb"<stata_dta>": (_STATA := f"is a Stata file. {_PANDAS}stata."),
    rb"HEADER RECORD\*": (_SAS := f"is a SAS file. {_PANDAS}sas."),
    rb"\xffBIOSEMI": (_EDF := f"is an EDF or BDF recording. Export it as CSV, or {_PLUGIN}."),
    rb"\0\0\x08[\1\3]": "is an IDX file. Set `name: mnist`, with its folder as `path`.",
    rb"7z\xbc\xaf|Rar!\x1a|\x1f\x9d": "is a 7z, RAR or .Z archive. Unpack it first.",
    rb"%PDF-": "is a PDF document. Save its table as CSV.",
}
#: For files that no first bytes mark.
_SUFFIXES = {
    AUDIO_SUFFIXES: _AUDIO,
    (".m4a", ".aac"): _OTHER_AUDIO,
    (".bmp",): IMAGE,
    (".pt", ".pth"): PYTORCH,
    (".pkl", ".pickle", ".joblib"): _PICKLE,
    (".dta",): _STATA,
    (".sas7bdat",): _SAS,
    (".edf",): _EDF,
    (".tfrecord", ".tfrecords"): f"is a TFRecord file. Save it as Parquet, or {_PLUGIN}.",
}


def what_it_is(name: str, head: bytes) -> str | None:
    """The rest of a sentence that starts with the name, if it is of a kind that is not read."""
    by_bytes = (told for magic, told in _KINDS.items() if re.match(magic, head, re.DOTALL))
    by_name = (told for suffixes, told in _SUFFIXES.items() if name.lower().endswith(suffixes))
    return next(by_bytes, None) or next(by_name, None)


def refuse_unreadable(name: str, head: bytes) -> None:
    if problem := what_it_is(name, head):
        raise DataError(f"{name} {problem}")
