"""The manual's examples run, its links lead somewhere, and its tables are the published runs'."""

import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import results
from docs import build
from harness import SuiteError
from tests.support import jobs_of

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT / "docs/published"


def blocks(page, language):
    """Without the files of examples/, which the tutorials' tests run."""
    written = re.sub(
        r"<!-- begin examples/.*?<!-- end -->", "", page.read_text("utf-8"), flags=re.S
    )
    return re.findall(rf"```{language}\n(.*?)```", written, re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    slugs = Counter(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)
    return {f"{slug}-{n}" if n else slug for slug, count in slugs.items() for n in range(count)}


def test_the_python_examples_and_whole_suites_run(tmp_path):
    """In one process of their own, since they register names."""
    shutil.copytree(PUBLISHED / "quickstart", tmp_path / "runs/quickstart")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    script = [code for page in build.PAGES for code in blocks(page, "python")]
    suites = [text for page in build.PAGES for text in blocks(page, "yaml") if "methods:" in text]
    for number, text in enumerate(suites):
        (tmp_path / f"{number}.yaml").write_text(text, "utf-8")
        script.append(f"done = daqubench.run('{number}.yaml', executor='local').trials.status")
        script.append("assert set(done) == {'done'}")
    assert len(suites) >= 2
    command = [sys.executable, "-c", "\n".join(["import daqubench", *script])]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", build.PAGES, ids=lambda page: page.name)
def test_a_page_has_the_published_figures_and_no_dead_link(page):
    assert build.filled(page) == page.read_text("utf-8"), "run `make docs`"
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme, *pages = build.PAGES
    text = readme.read_text("utf-8")
    assert not [page.name for page in pages if f"(docs/{page.name}" not in text]


#: The published runs whose suites need no pretrained model. `tests/pretrained` holds the others.
SUITES = (
    "quickstart theory crossover cifar10 cifar10-92 cifar10-resnet18 frontier-open fedavg-mnist"
)


@pytest.mark.parametrize("name", SUITES.split())
def test_a_published_run_is_the_whole_of_todays_suite(name, monkeypatch):
    def refuse(*arguments, **keywords):
        raise OSError("tests download nothing")

    monkeypatch.setattr("urllib.request.urlopen", refuse)
    try:
        jobs = jobs_of(name, has_fast_bf16=lambda: True)  # as on the machine that ran it
    except SuiteError as error:
        if "tests download nothing" not in str(error):
            raise
        pytest.skip("its data is not in $DAQUBENCH_DATA")
    trials = results.load(PUBLISHED / name).trials
    assert dict(zip(trials.trial_id, trials.label, strict=True)) == {
        job.trial_id: job.spec.label for job in jobs
    }
    assert set(trials.status) <= {"done", "diverged"}
