"""Suite files: what they expand to, and what is refused."""

import codecs

import numpy as np
import pytest

from harness import SuiteError
from harness.config.grid import expand
from harness.config.suite import built_in_suites, load_suite, parse_overrides
from tests.support import jobs_of, small

TEXT = """\
workload: {name: digits}   # café
train: {lr: 1e-3, weight_decay: 5e-4}
methods:
  - {name: daqusgd, levels: [4, 8], select: [none, loss]}
  - {name: qtopk, memory: null, train: {epochs: 15}}
seeds: [0, 1]
"""


def specs_of(suite, *assignments):
    return expand(load_suite(suite, parse_overrides(list(assignments))))


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("name", [name for name in built_in_suites() if name != "sensors"])
def test_every_built_in_suite_expands(name):
    specs = specs_of(name)
    assert len({(spec.workload_label, spec.label, spec.seed) for spec in specs}) == len(specs)
    assert len(specs) >= 3 or (name, len(specs)) == ("cifar10-resnet18", 2)


def test_lists_are_axes_and_labels_tell_the_trials_apart(file):
    specs = specs_of(file(TEXT))
    assert [spec.label for spec in specs] == 2 * [
        "daqusgd levels=4 select=none",
        "daqusgd levels=4 select=loss",
        "daqusgd levels=8 select=none",
        "daqusgd levels=8 select=loss",
        "qtopk memory=none epochs=15",
    ]
    assert (specs[4].train.lr, specs[4].train.epochs, specs[0].train.epochs) == (0.001, 15, 10)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(": ", ":\u00a0"),
        TEXT.replace("1e-3", "0.001").replace("null", "none").replace("[none", "[null"),
        "---\nversion: 1\n" + TEXT,
    ],
    ids=range(9),
)
def test_a_suite_means_the_same_however_it_was_saved(file, saved):
    assert specs_of(file(saved)) == specs_of(file(TEXT))


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "seeds: [2]\n", "line 7: the key 'seeds' is repeated from line 6"),
        (TEXT.replace("  - ", "\t- "), "spaces, not tabs"),
        ("methods: [", "not valid YAML"),
        ("", "must hold keys"),
        (BOMB, "aliases are expanded"),
        ("a: &a [*a]", "aliases are expanded"),
        ("[" * 5000, "20 levels"),
        ("#" * 1_000_001, "larger than 1,000,000 bytes"),
        ("methods: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("version: 2\nnew_key: 1\n", "Upgrade daqubench"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused_with_the_cause(file, content, message):
    with pytest.raises(SuiteError, match=message):
        load_suite(file(content))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("seed=1", "suite: unknown key 'seed'. Did you mean 'seeds'"),
        ("train.epoch=1", "train: unknown key 'epoch'. Did you mean 'epochs'"),
        ("train.epochs=0", "epochs: 0 should be greater than or equal to 1"),
        ("train.epochs=true", "epochs: true is not a valid value"),
        ("train.epochs=[]", "empty list"),
        ("train.lr=fast", "lr: 'fast' should be a valid number"),
        ("train.lr=theory", "needs a synthetic workload"),
        ("train.schedule=cosin", "Did you mean 'cosine'"),
        ("train.lr.x=1", "is a value"),
        ("workload.name=digit", "Did you mean 'digits'"),
        ("workload.node=3", "workload: unknown key 'node'. Did you mean 'nodes'"),
        ("workload.model=convnt", "Did you mean 'convnet'"),
        ("workload.nodes=5000", "cannot fill 5,000 nodes"),
        ("workload.partition=dirichlet", "go together"),
        ("workload.nodes=0", "nodes: 0 should be greater"),
        ("workload.alpha=0", "alpha: 0 should be greater"),
        ("workload.samples=2000", "there are only 1,440"),
        ("workload.validation=0.0001", "would hold out 0 of 1440"),
        ("workload={name: blobs, flip: true}", "flip and shift are for images"),
        ("workload.shift=8", "below the image's side"),
        ("methods=[qsdg]", r"methods\[0\]: unknown method 'qsdg'. Did you mean 'qsgd'"),
        ("workload.model={name: svm}", "'model' takes a name"),
        ("methods=[]", "methods"),
        ("methods=[{levels: 3}]", "'name' is missing. Valid: "),
        ("methods.qsgd.level=3", "unknown key 'level'. Did you mean 'levels'"),
        ("methods.qsgd.lr=3", "Put it under `train"),
        ("methods.qsgd.select=loss", "unknown key 'select'"),
        ("methods.qsg.levels=3", "unknown entry 'qsg'. Did you mean 'qsgd'"),
        ("methods.daqusgd.coder=index", "index needs scale"),
        ("methods.daqusgd.correction=true", "needs `lipschitz`"),
        ("methods.raw.replay_megabytes=1", "needs `replay: true`"),
        ("methods=[example1]", "needs the workload example1"),
        ("methods=[{name: sgd, label: a}, {name: raw, label: a}]", "its own `label`"),
        ("target_accuracy=95", "Write 0.95"),
        ("resources.node_actor=2", "Did you mean 'node_actors'"),
        ("plugins=[absent.py]", "absent.py: No such file"),
        ("train.lr={loguniform: [0.1, 1]}", "needs `tries`"),
        ("methods.qsgd.tries=[]", "tries: "),
        ("methods.qsgd.tries=[{seeds: 1}]", "cannot change 'seeds'"),
        ("methods.qsgd.label=5", "label: 5"),
        ("tries=3", "needs a search space"),
        (f"seeds={list(range(2000))}", "the limit is 10,000"),
        ("epochs", "write KEY=VALUE"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_suite_is_refused_with_the_key_and_the_mend(assignment, message):
    with pytest.raises(SuiteError, match=message):
        jobs_of("quickstart", parse_overrides([assignment]))


@pytest.mark.parametrize(
    ("samples", "keys", "message"),
    [
        (np.zeros((20, 3)), {}, "there are none here"),
        (np.zeros((20, 8, 8, 4), np.uint8), {}, "grey or RGB"),
        (np.zeros((20, 3)), {"task": "regression", "partition": "by_label"}, "needs classes"),
    ],
)
def test_what_does_not_suit_the_data_is_refused_before_training(tmp_path, samples, keys, message):
    np.savez(tmp_path / "data.npz", x=samples, y=np.arange(20) % 2)
    workload = {"name": "file", "path": tmp_path / "data.npz", **keys}
    with pytest.raises(SuiteError, match=message):
        jobs_of({"workload": workload, "methods": ["image"]})


@pytest.mark.parametrize(
    "space", [{"loguniform": [0, 1]}, {"uniform": [2, 1]}, {"choice": []}, {"normal": [0, 1]}]
)
def test_a_wrong_search_space_is_refused_with_the_forms_that_there_are(space):
    with pytest.raises(SuiteError, match=r"lr: .*choice.*uniform.*loguniform"):
        specs_of(small("sgd", workload={"validation": 0.2}, train={"lr": space}, tries=2))


def test_a_huge_grid_is_refused_before_it_is_built():
    axis = list(range(1, 1001))
    with pytest.raises(SuiteError, match="1,000,000,000 trials"):
        specs_of(small("sgd", train={"epochs": axis, "batch_size": axis, "step_epochs": axis}))


def test_paths_start_from_the_file_but_overrides_from_the_current_folder(
    file, tmp_path, monkeypatch
):
    path = file("workload: {name: file, path: data.csv, label: y}\nmethods: [sgd]\n")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert specs_of(path)[0].workload.data.options["path"] == tmp_path / "data.csv"
    overridden = specs_of(path, "workload.path=other.csv")[0]
    assert overridden.workload.data.options["path"] == tmp_path / "here/other.csv"
    clips = specs_of(path, "workload.labels=labels.csv")[0]
    assert clips.workload.data.options["labels"] == tmp_path / "here/labels.csv"
    method = load_suite(path, {"methods.sgd.weights": "equal"}).sections.methods[0]
    assert method["weights"] == "equal"  # A method's option of such a name need be no path.


def test_a_method_may_have_seeds_of_its_own():
    suite = small("sgd", {"name": "raw", "seeds": 1}, seeds=[0, 1])
    assert [(s.label, s.seed) for s in specs_of(suite)] == [("sgd", 0), ("sgd", 1), ("raw", 1)]
    assert [spec.seed for spec in specs_of(suite, "seeds=5")] == [5, 5]


def test_two_files_of_one_name_stay_two_workloads(tmp_path):
    methods = []
    for folder, rows, method in (("a", 20, "sgd"), ("b", 40, "raw")):
        (tmp_path / folder).mkdir()
        lines = [f"{i % 7},{i % 2}" for i in range(rows)]
        (tmp_path / folder / "data.csv").write_text("\n".join(["x,label", *lines]))
        methods.append({"name": method, "workload": {"path": tmp_path / folder / "data.csv"}})
    jobs = jobs_of({"workload": {"name": "file"}, "methods": methods})
    assert {job.spec.workload_label: job.description.train_size for job in jobs} == {
        "data.csv path=a/data.csv": 16,
        "data.csv path=b/data.csv": 32,
    }


def test_an_override_of_train_reaches_methods_that_set_their_own():
    assert {spec.train.epochs for spec in specs_of("paper-cifar10", "train.epochs=1")} == {1}
    assert {spec.train.rounds for spec in specs_of("paper-cifar10", "train.rounds=2")} == {2}


def test_an_option_that_takes_a_list_has_a_list_of_lists_as_its_axis():
    specs = specs_of(small("sgd", workload={"hidden": [[], [8, 4]]}))
    assert [spec.workload_label for spec in specs] == ["digits hidden=[]", "digits hidden=[8,4]"]


def test_options_of_the_trials_identity_change_it_and_resources_do_not():
    def identity(**overrides):
        return jobs_of(small("sgd"), {k.replace("__", "."): v for k, v in overrides.items()})[
            0
        ].trial_id

    assert identity() == identity(resources__node_actors=2, target_accuracy=0.5, train__lr=0.05)
    assert identity() == identity(workload__partition="iid")
    changes = [{"train__precision": "bf16"}, {"train__compile": True}, {"workload__nodes": 3}, {}]
    assert len({identity(**change) for change in changes}) == 4
