"""Real models, which are downloaded. `make test-pretrained` runs these."""

from pathlib import Path

import pytest

import daqubench
import results
from tests.support import jobs_of
from workloads.datasets.published import data_folder

pytestmark = pytest.mark.pretrained
PUBLISHED = Path(__file__).parents[2] / "docs/published"

SUBJECTS = {
    "card": ["debit card", "credit card", "new card", "plastic card", "bank card"],
    "weather": ["heavy rain", "snow storm", "thick fog", "thunder", "heat wave"],
    "pet": ["puppy", "kitten", "hamster", "parrot", "rabbit"],
}
QUESTIONS = [
    "What about the {}?",
    "Tell me of the {}",
    "I worry about the {}",
    "Is the {} here yet?",
]


def test_an_image_model_learns_digits_from_the_features_of_a_few(tmp_path):
    workload = {"name": "digits", "samples": 240, "nodes": 8, "freeze": "backbone"}
    suite = {
        "workload": workload | {"model": "timm:resnet18.a1_in1k", "input_size": 64},
        "train": {"epochs": 15},
        "methods": [{"name": "features", "replay": True}],
    }
    (trial,) = daqubench.run(suite, tmp_path, executor="local").trials.itertuples()
    assert trial.test_accuracy > 0.8
    assert trial.uplink_bits < 240 * (2 * 512 + 16)
    assert trial.setup_bits == 32 * (11_176_512 + 9_600)  # parameters and statistics


def test_a_text_model_knows_words_that_training_never_had(tmp_path):
    rows = [
        f"{question.format(thing)},{name},{'train' if number < 3 else 'test'}"
        for name, things in SUBJECTS.items()
        for number, thing in enumerate(things)
        for question in QUESTIONS
    ]
    (tmp_path / "questions.csv").write_text("\n".join(["text,label,split", *rows]))
    workload = {"name": "file", "path": tmp_path / "questions.csv", "nodes": 3, "split": "split"}
    model = {"model": "hf:sentence-transformers/all-MiniLM-L6-v2", "freeze": "backbone"}
    suite = {
        "workload": workload | model,
        "train": {"epochs": 4},
        "methods": ["lossless", {"name": "eden", "workload": {"lora": {"rank": 4}}}],
    }
    trials = daqubench.run(suite, tmp_path / "run", executor="local").trials
    assert len(trials) == 2 and (trials.test_accuracy > 0.9).all()


@pytest.mark.parametrize("name", ["cifar10-pretrained", "cifar10-local-heads"])
def test_a_published_run_is_the_whole_of_todays_suite(name):
    if not (data_folder() / "cifar-10-batches-bin").exists():
        pytest.skip("CIFAR-10 is not in $DAQUBENCH_DATA")
    assert {job.trial_id for job in jobs_of(name)} == set(
        results.load(PUBLISHED / name).trials.trial_id
    )
