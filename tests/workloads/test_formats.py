import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import torch
from PIL import Image

from tests.workloads.reading import arrays, lines, told
from workloads import DataError
from workloads.base import Remarks
from workloads.datasets.file import File
from workloads.datasets.folder import Folder
from workloads.readers import limits
from workloads.readers.frames import declared, place
from workloads.readers.reading import read_files
from workloads.readers.source import Hints

X = np.random.default_rng(0).normal(size=(30, 3)).round(3)
Y = np.arange(30) % 3
ROWS = [[*x, y] for x, y in zip(X.tolist(), Y.tolist(), strict=True)]
NAMES = ["a", "b", "c", "label"]
CSV = lines([NAMES, *ROWS])
FRAME = pd.DataFrame(ROWS, columns=NAMES)
WAV = b"RIFF\x24\0\0\0WAVEfmt "


def read(path, **hints):
    return read_files(path, None, Hints(**hints), Remarks())


def saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(buffer):
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        (member := tarfile.TarInfo("./set/data.csv")).size = len(CSV)
        archive.addfile(member, io.BytesIO(CSV.encode()))


def workbook(buffer):
    with pd.ExcelWriter(buffer, engine="openpyxl") as book:
        FRAME[:2].to_excel(book, sheet_name="About", index=False)
        FRAME.to_excel(book, sheet_name="All", index=False, startrow=2, startcol=1)


ARFF = (
    "% about\n@RELATION 'a toy'\n@attribute a real\n@attribute 'b b' NUMERIC\n"
    '@attribute "c" numeric\n@attribute kind{ 0, 1, 2 }\n\n@data\n'
)
FORMS = {
    "gz": gzip.compress(CSV.encode()),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "zip": zipped({"d/data.csv": CSV, "d/README.txt": "Hi", "__MACOSX/d/._data.csv": "\0"}),
    "zip in a zip": zipped({"data.zip": zipped({"data.csv": CSV}), "data.names": "a, b"}),
    "tar": saved(tarred),
    "workbook": saved(workbook),
    "feather": saved(FRAME.to_feather),
    "matlab": saved(lambda file: scipy.io.savemat(file, {"X": X.T, "y": Y, "fs": 8})),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json lines, mixed": FRAME.to_json(orient="records", lines=True).replace(":0}", ':"0"}'),
    "json lines, nested": "".join(
        json.dumps({"at": {"a": a, "b": b}, "c": c, "label": y}) + "\n" for a, b, c, y in ROWS
    ),
    **{f"json {o}": FRAME.to_json(orient=o, indent=1) for o in ("records", "columns", "split")},
    "json lists": json.dumps(FRAME.to_dict("list")),
    "arff": ARFF + lines(ROWS),
    "sparse arff": ARFF
    + "".join(f"{{0 {a}, 1 {b}, 2 {c}{f', 3 {y}' if y else ''}}}\n" for a, b, c, y in ROWS),
    "libsvm": "".join(f"{y} 1:{a} 2:{b} 3:{c} \n" for a, b, c, y in ROWS),
    "libsvm from 0": "# made\n" + "".join(f"+{y} qid:1 0:{a} 1:{b} 2:{c}\n" for a, b, c, y in ROWS),
    "aligned": "".join("".join(f"{cell:>9}" for cell in row) + "\n" for row in [NAMES, *ROWS]),
    "savetxt": saved(lambda file: np.savetxt(file, ROWS, header="by me, today\na b c label")),
    "no header": lines(ROWS),
    "no header, a title": "|1x3 Cross validator\n" + lines(ROWS, ", "),
    "no header, class first": lines([y, *x] for *x, y in ROWS),
    "units": lines([NAMES, ["m/s", "°C", "1", ""], ["Avg", "Avg", "Max", "Smp"], *ROWS]),
    "units in brackets": "Station 4\n" + lines([NAMES, ["[m]", "[-]", "[1/s]", "[-]"], *ROWS], ";"),
    "delimiters after some rows": CSV.replace(",2\n", ",2,,\n"),
    "spaces and decimal commas": lines([NAMES, *ROWS], " ").replace(".", ","),
    "spaces, and a tab before the class": "".join(f"{a} {b} {c}\t{y}\n" for a, b, c, y in ROWS),
    "a long title": "key: value; and more, too\n" * 20 + lines([NAMES, *ROWS], "|"),
    "row names of R": '"a" "b" "c" "label"\n'
    + lines(([f'"{number}"', *row] for number, row in enumerate(ROWS, 1)), " "),
    "semicolons at the ends": lines(ROWS, end=";\n").replace("2;", "2,;", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_arrays_whatever_its_name(write, form):
    x, y = arrays(File(write("data", FORMS[form]), test_share=0))
    assert np.array_equal(x, X.astype(np.float32))
    assert np.array_equal(y, Y)


def test_a_workbook_names_the_sheets_it_left_out_and_the_row_of_a_fault(write):
    path = write("data.xlsx", FORMS["workbook"])
    assert "'All', and not 'About'" in File(path).survey().warnings[0]
    assert File(path, sheet="about", test_share=0).survey().description.train_size == 2
    with pytest.raises(DataError, match="row 4, column 'a'"):
        File(path, label="a").survey()


@pytest.mark.parametrize(
    ("text", "options", "rows", "label"),
    [
        ("2,0.5,7\n1,0.1,6\n3,0.2,7\n", {"label": 2}, 3, "'2' (at position 2"),
        ("2,0.5,7\n1,0.1,6\n3,0.2,7\n", {"label": -3}, 3, "'0' (at position -3"),
        ("2,a,b\n1,0.1,6\n3,0.2,7\n", {"label": 2}, 2, "'2' (as `label` says"),
        ("a,1,b\n1,0.1,6\n3,0.2,7\n", {"label": -1}, 2, "'b' (at position -1"),
        (",a,b\n0,0.1,6\n1,0.2,7\n", {"label": 2}, 2, "'b' (at position 2"),
        ("0,1,2\n1,0.1,6\n3,0.2,7\n", {"label": 2}, 2, "'2' (as `label` says"),
        ("0,1,2\n1,0.1,6\n3,0.2,7\n", {"header": False}, 3, "'2' (the last"),
        ("4,5,9\n1,0.1,6\n3,0.2,7\n", {"header": True, "label": 9}, 2, "'9' (as"),
        ("4,5,9\n1,0.1,6\n3,0.2,7\n", {"header": ["u", "v", "class"]}, 3, "'class' (chosen by"),
        ("1,2019,2020\n1,0.1,6\n3,0.2,7\n", {"label": 2020}, 2, "'2020' (as"),
        ("n,y,p\ny,n,e\nn,n,p\ny,y,e\n", {}, 4, "'2' (the last"),
        ("7,M,0.5\n8,B,0.1\n9,M,0.2\n", {}, 3, "'1' (as there is no header"),
        ("x,y,z,label\n1,2,3,a\n4,5,6,b\n", {}, 2, "'label' (chosen by its name"),
    ],
)
def test_the_header_and_the_label_are_found_and_announced(write, text, options, rows, label):
    survey = File(write("data.csv", text), test_share=0, **options).survey()
    assert survey.description.train_size == rows
    assert f"Predicting column {label}" in survey.notes[1]


def test_stray_quotes_in_tab_separated_text_swallow_no_line(write):
    texts = ['"so he said to me', "what a fine day", 'and then it ended"', '"Hi" she said, too']
    text = "".join(f"{'ab'[row % 2]}\t{text}\n" for row, text in enumerate(texts))
    x, y = arrays(File(write("messages", text), test_share=0))
    assert [bytes(row.tolist()).rstrip(b"\0").decode() for row in x] == texts
    assert y.tolist() == [0, 1, 0, 1]


def test_records_that_share_a_line_are_parted_at_their_semicolon(write):
    x, _ = arrays(File(write("raw.txt", "1,a;\n2,b;\n3,a;\n4,7;5,b;\n"), test_share=0))
    assert x.ravel().tolist() == [1, 2, 3, 4, 5]


def test_ucr_series_have_channels_and_short_ones_end_in_zeros(write):
    ts = "#\n@problemName Toy\n@classLabel true a b\n@data\n1,2,3:4,5,6:b\n7,8:9,1:a\n"
    x, y = arrays(File(write("toy.ts", ts), test_share=0))
    assert (x.tolist(), y.tolist()) == ([[[1, 2, 3], [4, 5, 6]], [[7, 8, 0], [9, 1, 0]]], [1, 0])
    write("ucr/Toy_TEST.tsv", "2\t5\t6\t7\t8\n")
    workload = File(write("ucr/Toy_TRAIN.tsv", "1\t3\t4\t1\n2\t5\t6\tNaN\n").parent)
    assert arrays(workload)[0].tolist() == [[[3, 4, 1, 0]], [[5, 6, 0, 0]]]
    assert "end in zeros" in told(workload)


def leaf(**users):
    return json.dumps({"users": [*users], "user_data": users})


def test_leaf_has_a_node_a_user_and_keeps_a_space_as_a_class(write):
    numbers = leaf(v={"x": [[1, 2], [3, 4]], "y": [1, 0]}, u={"x": [[5, 6]], "y": [1]})
    workload = File(write("data.json", numbers), test_share=0)
    assert workload.survey().train_nodes.tolist() == [1, 1, 0]
    assert arrays(workload)[0].tolist() == [[1, 2], [3, 4], [5, 6]]
    workload = File(write("play.json", leaf(u={"x": [" a", "a "], "y": [" ", "?"]})), test_share=0)
    assert workload.survey().description.class_names == (" ", "?")
    assert arrays(workload)[0].tolist() == [[32, 97], [97, 32]]


def hugging_face(files, labels):
    features = {"label": {"_type": "ClassLabel", "names": ["dog", "cat"]}}
    content = pa.table(
        {"image": [{"bytes": file, "path": "a"} for file in files], "n": labels, "label": labels},
        metadata={"huggingface": json.dumps({"info": {"features": features}})},
    )
    return saved(lambda buffer: pq.write_table(content, buffer))


def test_hugging_face_images_are_decoded_and_their_classes_named(write):
    pixels = np.random.default_rng(0).integers(256, size=(2, 8, 6, 3), dtype=np.uint8)
    files = [saved(lambda file, p=p: Image.fromarray(p).save(file, "PNG")) for p in pixels]
    for shard in range(2):
        write(f"hub/data/train-0000{shard}-of-00002.parquet", hugging_face(files, [1, 0]))
    write("hub/data/test-00000-of-00001.parquet", hugging_face(files, [-1, -1]))
    folder = write("hub/data/validation-00000-of-00001.parquet", hugging_face(files, [0, 0])).parent
    survey = File(folder).survey()
    assert (survey.description.class_names, survey.train_nodes) == (("dog", "cat"), None)
    assert np.array_equal(arrays(File(folder), "test")[0], pixels.transpose(0, 3, 1, 2))
    assert File(folder, size=4).survey().description.sample_shape == (3, 4, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n", "Git LFS pointer"),
        ("\n<!DOCTYPE html>\n<p>a,b</p>", "is a web page"),
        (b"MATLAB 7.3 MAT-file".ljust(512), "'-v7'"),
        (saved(lambda file: torch.save({"x": torch.ones(2)}, file)), "Load it in Python"),
        (saved(FRAME.to_pickle), "Load it in Python"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "Load it in Python"),
        (WAV, "Audio is read outside archives"),
        *[((X * scale + 2048).astype("<i2").tobytes(), "numpy.fromfile") for scale in (9, 2000)],
        ("a,b,label\n" + lines(ROWS), "line 2: field 4 holds '0', but has no name"),
        (lines(ROWS, "\t").replace("\t2\n", "\t\t2\n", 1), "line 3 has 5 fields"),
        ('a,label\n1,"x\ny"\n\n2,b\n3,b,c\n4,b\n', "line 6 has 3 fields"),
        ("a,label\n" + "1,b\n" * 300 + '2,"c\n' + "1,b\n" * 3_000_000, "line 302: a quote is left"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "does not use Deflate"),
        (hugging_face([b"?", b"?"], [0, 1]), "cannot decode the image in data, row 1"),
        ("To be, or not\nto be\nthat is\nit\n" * 9 + "so", "For prose, set `name: text`"),
        ('// made by me\n{"a": 1, "y": 2}\n', "line 1 is not valid JSON"),
        ('{"a": 1, "y": 2}\n\n{"a": 1, "y"}\n', "line 3 is not valid JSON"),
        ('{"a": 1}', "JSON, but no table"),
        (leaf(u={"x": [1], "y": []}), "user 'u' needs equally long lists"),
        ("1 1:1\n2 1:1\n1,2 3:1\n1 1:1\n", "line 3 is not LIBSVM"),
        ("1 1:1\n2 900000000:1\n", "would take 6.7 GiB"),
        (ARFF + "1,2,3,0\n1,2\n", "line 10 has 2 values, but there are 4"),
        ("@relation r\n@attribute s relational\n@data\n", "use the .ts file"),
        ("@problemName t\n@classLabel true a\n@data\n1,2:3:a\n1:a\n", "line 5 is no series"),
        ("volts\n1,50\n-2,25\n", "may be one column with decimal commas"),
        ("name,x,y\nann,1,2\nbob,3,4\nMean,2,3\n", "'Mean' marks a summary row"),
        (ARFF + "1,,3,0\n", "write ? where one is missing"),
        (zipped({}), "an archive that is empty"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_by_its_real_name(write, content, message):
    with pytest.raises(DataError, match=re.escape(message)):
        File(write("data", content)).survey()


def test_a_folder_of_audio_is_refused_as_audio(write):
    with pytest.raises(DataError, match=r"audio, set `name: file`"):
        Folder(write("clips/hum/0.wav", WAV).parents[1]).survey()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lambda text: zipped({"a.csv": text}),
        lambda text: zipped({f"{n}.csv.gz": gzip.compress(text[:50_000]) for n in range(3)}),
    ],
)
def test_a_file_that_unpacks_past_the_limit_is_refused(write, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 120_000)
    with pytest.raises(DataError, match="unpacks to more than"):
        File(write("data", pack(b"1,2\n" * 40_000))).survey()


def test_data_that_would_fill_the_free_memory_is_refused_beforehand(write, monkeypatch):
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: SimpleNamespace(available=1 << 30))
    with pytest.raises(DataError, match=r"takes about 2\.2 GiB, and 1\.0 GiB are free"):
        File(write("data", "1 1:1\n2 100000000:1\n")).survey()


def understated(content, size):
    """A zip whose last member is said to have that size, in both places."""
    data, member = bytearray(content), zipfile.ZipFile(io.BytesIO(content)).infolist()[-1]
    for at in (member.header_offset + 22, content.rindex(b"PK\1\2") + 24):
        data[at : at + 4] = size.to_bytes(4, "little")
    return bytes(data)


@pytest.mark.parametrize("part", ["a.csv", "xl/workbook.xml"])
def test_the_limit_counts_what_a_zip_unpacks_to_and_not_what_it_says(write, monkeypatch, part):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 120_000)
    with pytest.raises(DataError, match="unpacks to more than"):
        read(write("data", understated(zipped({part: b"1,2\n" * 40_000}), 100)))


def test_a_packed_tar_counts_once_towards_the_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED", tarfile.RECORDSIZE + 10)
    assert len(read(write("data", FORMS["tar"]))) == len(ROWS)


def test_arrow_files_are_read_by_their_index_and_with_polars_types(write):
    kinds = pa.array(["u", "v"] * 15, pa.string_view())
    content = pa.table(
        {
            "x": pa.FixedShapeTensorArray.from_numpy_ndarray(np.stack([X, X], axis=1)),
            "node": pa.DictionaryArray.from_arrays(Y, pa.array(["p", "q", "r"], pa.string_view())),
            "label": kinds,
        }
    )
    with pa.ipc.new_file(buffer := io.BytesIO(), content.schema) as file:
        file.write_table(content)
    # arrow-rs aligns the stream otherwise, so only the index at the end leads to it.
    data = buffer.getvalue()
    workload = File(write("data", data[:8] + bytes(8) + data[16:]), node="node", test_share=0)
    assert np.array_equal(arrays(workload)[0][:, 1], X.astype(np.float32))
    assert workload.survey().description.class_names == ("u", "v")
    assert workload.survey().train_nodes.tolist() == Y.tolist()


def test_pandas_index_is_no_feature_unless_named_and_its_categories_stay_categories(write):
    frame = FRAME.assign(who=Y * 7, c=pd.Categorical(Y % 2 * 40))
    path = write("data", saved(frame.set_index(["who", np.arange(30) ** 2]).to_parquet))
    survey = File(path, node="who").survey()
    assert [entry["name"] for entry in survey.description.encoding["columns"]] == ["a", "b", "c"]
    assert (survey.description.sample_shape, survey.train_nodes.max()) == ((4,), 2)
    assert File(path).survey().description.sample_shape == (4,)
    assert File(path, features=("a", "who")).survey().description.sample_shape == (2,)


def test_arff_follows_wekas_spec(write):
    text = (
        "@relation r % about\n@attribute n numeric % a note\n@attribute k {'5 %',NA,'?'} % it's\n"
        "@data % rows\n1,'5 %' % checked\n2,NA,{2}\n{0 3, 1 '?'}, {0.5} % sparse\n4\tNA\n5,?\n"
    )
    workload = File(write("data.arff", text), test_share=0, missing="drop")
    survey, (x, y) = workload.survey(), arrays(workload)
    assert x.ravel().tolist() == [1, 2, 3, 4]
    assert [survey.description.class_names[label] for label in y] == ["5 %", "NA", "?", "NA"]
    assert "gives its rows weights" in survey.warnings[0]
    typo = File(write("typo.arff", text + "6,Na\n"), missing="drop").survey()
    assert "line 10: 'k' is 'Na', which its @attribute line does not" in typo.warnings[1]
    assert declared(read(workload.path)).quantities == {"n"}


def test_a_ts_file_says_whether_its_label_is_a_quantity(write):
    rows = "@data\n1,2:3\n3,4:5\n"
    assert declared(read(write("a.ts", "@targetLabel true\n" + rows))).quantities == {"label"}
    assert declared(read(write("b.ts", "@classLabel true 3 5\n" + rows))).categorical == {"label"}


def test_a_comment_of_the_right_width_names_the_columns(write):
    path = write("data.csv", "# by me\n#u, v, w, kind\n" + lines(ROWS))
    assert list(read(path).columns) == ["u", "v", "w", "kind"]
    assert np.array_equal(arrays(File(path, test_share=0))[1], Y)
    assert arrays(File(path, label="kind", drop="u", test_share=0))[0].shape == (30, 2)
    assert list(read(write("b.csv", "# by me, today\n" + lines(ROWS))).columns) == [*"0123"]


def test_a_first_column_may_be_named_with_a_hash(write):
    frame = read(write("a.csv", "#,v,w,kind\n" + lines(ROWS)))
    assert (list(frame.columns), len(frame)) == (["#", "v", "w", "kind"], 30)


def test_the_delimiter_tells_decimal_commas_from_two_columns(write):
    path = write("a.csv", "volts\n1,50\n-2,25\n3,75\n")
    assert read(path, delimiter=";")["volts"].tolist() == ["1,50", "-2,25", "3,75"]
    assert read(path, delimiter=",")["1"].tolist() == ["50", "25", "75"]


def test_rows_keep_their_lines_and_their_spelling(write):
    frame = read(write("a.csv", 'Title\n\nid,label\n007,"a\nb"\n\n,\n 1.50 , c\n  \n8,d,\n'))
    assert frame.to_numpy().tolist() == [["007", "a\nb"], ["1.50", "c"], ["8", "d"]]
    assert [place(frame[::-1], row) for row in range(3)] == [f"a.csv, line {n}" for n in (10, 8, 4)]


@pytest.mark.parametrize("first", [",,,1", "NA,NA,NA,", "ERR,ERR,ERR,1", "1O,x,y,"])
def test_a_bad_first_row_is_not_taken_for_units(write, first):
    assert len(read(write("a.csv", CSV.replace("\n", f"\n{first}\n", 1)))) == len(ROWS) + 1


def test_skip_lines_says_where_the_table_begins(write):
    frame = read(write("a.csv", "u,v,w,class\n1,2,3,4\n" + CSV), skip_lines=2)
    assert (list(frame.columns), len(frame), place(frame, 0)) == (NAMES, 30, "a.csv, line 4")


def test_one_column_of_numbers_is_a_table(write):
    assert read(write("a.txt", "volts\n1.5\n2\n-3\n"))["volts"].tolist() == ["1.5", "2", "-3"]


def test_a_column_that_starts_empty_is_kept_without_a_header(write):
    assert read(write("a.csv", "1,2,\n" * 300 + "1,2,3\n"))["2"].iloc[-1] == "3"


def test_a_wrong_delimiter_does_not_turn_the_header_into_a_title(write):
    path = write("a.csv", "tags,x,label\n" + "u;v;w;x;y,1.5,a\n" * 30)
    assert list(read(path).columns) == ["tags", "x", "label"]
    with pytest.raises(DataError, match=r"line 1 names the label.*`delimiter`"):
        read(path, delimiter=";")


def test_a_header_that_lacks_a_name_can_be_replaced(write):
    path = write(
        "a.tsv", "x\tlabel\n" + lines(([f"gene{n}", n, "ab"[n % 2]] for n in range(9)), "\t")
    )
    with pytest.raises(DataError, match=r"`header`.*`skip_lines`"):
        read(path)
    assert read(path, header=("id", "x", "label"), skip_lines=1).shape == (9, 3)


def test_text_that_looks_binary_is_read_once_its_encoding_is_given(write):
    path = write("a.txt", CSV.replace(",", "\x01").replace("2\n", "é\n").encode("cp1252"))
    with pytest.raises(DataError, match="`encoding`"):
        read(path, delimiter="\x01")
    assert list(read(path, delimiter="\x01", encoding="cp1252").columns) == NAMES


def test_spaces_in_dates_are_no_delimiter(write):
    assert read(write("a.csv", "Mon 1 Jan 2024 10:00 +0100,1.5,a\n" * 30)).shape == (30, 3)


@pytest.mark.parametrize(
    ("nest", "options"),
    [
        (lambda cells: cells, {}),
        (lambda cells: pa.ListArray.from_arrays([0, len(cells)], cells), {}),
        (lambda cells: pa.StructArray.from_arrays([cells], ["bytes"]), {}),
        (lambda cells: cells.cast(pa.binary()).cast(pa.binary(10_000)), {}),
        (lambda cells: cells.cast(pa.string()), {"use_dictionary": False}),
        (
            lambda cells: cells.cast(pa.string()),
            {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"},
        ),
    ],
)
def test_parquet_is_limited_by_the_bytes_that_it_unpacks_to(write, monkeypatch, nest, options):
    cells = nest(pa.DictionaryArray.from_arrays([0] * 300, ["x" * 10_000]))
    table = pa.table({"text": cells})
    path = write("data", saved(lambda f: pq.write_table(table, f, compression="zstd", **options)))
    assert len(read(path)) == len(cells)
    monkeypatch.setattr(limits, "ANY_RATIO_UP_TO", 1 << 20)
    with pytest.raises(DataError, match="unpacks to more than 1 MiB, the limit"):
        read(path)


def test_a_small_parquet_file_of_gigabytes_is_refused_before_it_is_unpacked(write):
    table = pa.table({"text": pa.DictionaryArray.from_arrays([0] * 8000, ["x" * 2**20])})
    path = write("data", saved(lambda file: pq.write_table(table, file, store_schema=False)))
    with pytest.raises(DataError, match="unpacks to more than 128 MiB, the limit"):
        read(path)


@pytest.mark.parametrize("rows", [1, 30, 300])
@pytest.mark.parametrize(
    "head", ["a,b,c,label\n", "\ufeffa,b,c,kind\n", "a,b,c,label\nm/s,m/s,kg,-\n"]
)
def test_files_that_were_joined_are_read_without_their_later_headers(write, head, rows):
    parts = [lines((ROWS * 11)[start : start + rows]) for start in range(3)]
    text = "".join(head + part for part in parts)
    joined, plain = read(write("a.csv", text)), read(write("b.csv", head + "".join(parts)))
    assert joined.to_dict("list") == plain.to_dict("list") and len(joined) == 3 * rows
    assert place(joined, -1) == f"a.csv, line {len(text.splitlines())}"


def test_a_repeated_header_of_text_is_no_row_and_a_repeated_row_is_no_header(write):
    frame = read(write("a.csv", "text,label\nso good,up\nso bad,down\n" * 2))
    assert frame["label"].tolist() == ["up", "down"] * 2
    assert len(read(write("b.csv", "n,y,p\nn,n,e\n" * 3))) == 6
