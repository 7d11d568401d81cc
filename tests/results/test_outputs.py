import csv
import io
import re
import shutil
import subprocess

import pytest

import results
from results.plots import style, training
from results.presentation import text
from results.presentation.findings import examine
from results.presentation.table import as_latex, as_markdown
from results.report.sections import sections
from tests.results import made_up
from tests.results.made_up import trial, write_rates, write_run
from tests.results.views import Page, printed, tables

AWKWARD = "=1+1 <b>$\\x{$ [red]a_b|&\x1b[2J"
SPELT_OUT = AWKWARD.replace("\x1b", "\\x1b")


def test_the_terminal_marks_all_that_went_wrong_within_80_columns(run_of):
    long = "qtopk fraction=0.01 memory=shared local_steps=4 epochs=15"
    output = printed(
        run_of(
            *(
                trial(long, [0.5, 0.95], 12_345 + seed, seed=seed, idealized=True)
                for seed in (0, 1)
            ),
            trial("qsgd", [0.5, 0.95], 123_450),
            trial("qsgd", [0.5], seed=1),
            trial("qsgd", [0.5], seed=2, status="diverged"),
            trial("ratq", [], status="failed"),
            trial("raw", [], status="incomplete"),
        )
    )
    assert max(map(len, output.splitlines())) <= 80
    words = " ".join(output.split())
    for mark in ("epochs=15†", "10.0×", "1/3", "1 missed", "diverged", "failed", "incomplete"):
        assert mark in words
    assert "against qsgd, since sgd" in words


def test_a_notebook_shows_the_table_and_the_verdict_with_labels_as_text(run_of):
    html = run_of(trial("<b>", [0.5, 0.95]))._repr_html_()
    assert re.search(r"<td[^>]*>&lt;b&gt;</td>\s*<td[^>]*>95.0%</td>\s*<td[^>]*>2.00 kbit", html)
    assert "&lt;b&gt; reaches 90% test accuracy" in html
    assert "<b>" not in html
    assert "<code>daqubench search</code>" in html


def test_no_output_but_the_terminal_shows_raw_backticks(run_of):
    run = run_of(trial("sgd", [0.95], advice="Try `lr: 0.1`."))
    html, table = run._repr_html_(), tables(run)["summary"]
    assert "<code>lr: 0.1</code>" in html
    assert "`" not in html + as_latex(table)
    assert " `eval_every: auto` " in as_markdown(table)


def test_labels_stay_text_in_the_terminal_and_the_report(run_of, tmp_path):
    run = run_of(
        trial(AWKWARD, [0.5, 0.95], workload="<i>"),
        trial("_hidden", [0.5], workload="<i>", status="failed", error="<script>"),
    )
    assert SPELT_OUT in printed(run, width=200)
    page = Page(run, tmp_path)
    assert SPELT_OUT in page.text
    assert not page.tags & {"b", "i", "script", "link"}
    assert all(source.startswith("data:") for source in page.sources)
    assert SPELT_OUT in page.figures["Test accuracy against bits"]
    assert "_hidden (1 failed)" in page.figures["Test accuracy against bits"]


def test_exports_repeat_byte_for_byte_and_keep_labels_as_text(run_of, tmp_path):
    run = run_of(trial(AWKWARD, [0.5, 0.95]))
    first, second = (
        {path.name: path.read_bytes() for path in results.write_exports(run, tmp_path / name)}
        for name in "ab"
    )
    assert first == second
    assert {"accuracy.pdf", "accuracy.svg", "bits.png"} <= set(first)
    (row,) = csv.DictReader(io.StringIO(first["summary.csv"].decode()))
    assert (row["label"], row["bits"]) == (f"'{SPELT_OUT}", "2000")
    assert r"| =1+1 \<b\>\$\\x{\$ \[red\]a\_b\|\&\\x1b\[2J |" in first["summary.md"].decode()
    assert r"\$\textbackslash{}x\{\$ {[}red{]}a\_b\textbar{}\&" in first["summary.tex"].decode()
    assert first["summary.tex"].isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile_and_fit_the_page(run_of, tmp_path):
    run = run_of(*made_up.comparison([AWKWARD, "a--b " + "option=long " * 8, "sgd"]))
    body = "".join(map(as_latex, tables(run).values()))
    assert "a-{}-b" in body
    preamble = r"\documentclass{article}" + body.splitlines()[0].removeprefix("% Needs")
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout


@pytest.mark.parametrize(("final", "shown"), [(0.8997, "89.97%"), (0.89999, "89.99%")])
def test_a_narrow_miss_is_not_rounded_up_to_the_target(run_of, final, shown):
    (section,) = sections(examine(run_of(trial("sgd", [final])), target=0.9))
    assert section.parts[0].columns["Final accuracy"] == [shown]
    assert shown in section.answer[1]


def test_workloads_names_give_distinct_files_inside_the_folder(run_of, tmp_path):
    run = run_of(*(trial("sgd", [], workload=name, status="failed") for name in ("../a", "A")))
    written = results.write_exports(run, tmp_path / "out")
    assert sorted(written) == sorted((tmp_path / "out").glob("[!.]*"))
    assert {"a-summary.csv", "a-summary-2.csv"} <= {path.name for path in written}


def test_twenty_long_labels_stay_inside_their_figures(run_of):
    labels = [f"method{i} fraction=0.01 memory=shared local_steps={i}" for i in range(20)]
    comparison = examine(run_of(*made_up.comparison(labels))).comparisons[0]
    for draw in (training.learning_curves, training.bits_to_target):
        figure = draw(comparison)
        figure.draw_without_rendering()
        left, bottom, right, top = figure.get_tightbbox().extents
        assert min(left, bottom, style.WIDTH - right, figure.get_figheight() - top) >= 0


def not_begun(trials):
    kept = ("trial_id", "workload", "workload_id", "method", "label", "family", "seed", "config")
    return [({key: row[key] for key in kept} | {"status": "incomplete"}, []) for row, _ in trials]


def regression(losses, **columns):
    curve = {"test_loss": losses}
    return trial("sgd", [None] * len(losses), curve=curve, target_accuracy=None, **columns)


RUNS = {
    "theory": (made_up.theory(), "bound at 12 of the 18", "the theorem's bound"),
    "theory, just begun": (
        made_up.theory()[:1] + not_begun(made_up.theory()[1:]),
        "bound at 1 of the 1 point",
        "^$",
    ),
    "not begun": (not_begun(made_up.comparison(["raw", "sgd"])), "No trial is done yet", "^$"),
    "empty": ([], "no results yet", "^$"),
    "all miss": ([trial("sgd", [0.5])], "sgd ends best, at test accuracy 50.0%", "target"),
    "sends nothing": ([trial("raw", [0.95], 0)], "on at most 0 of uplink", "Bits to 90%"),
    "no target": ([regression([2.0, 1.0])], "at test loss 1.00", "Test loss"),
    "blows up": (
        [regression([2.0, 1e30, float("inf")], target_loss=1.0, status="diverged")],
        "No method reaches test loss 1",
        "1 diverged",
    ),
}


@pytest.mark.parametrize(("trials", "said", "drawn"), RUNS.values(), ids=RUNS)
def test_each_kind_of_run_gets_its_own_answer_and_figures(tmp_path, trials, said, drawn):
    run = results.load(write_run(tmp_path, trials))
    page = Page(run, tmp_path)
    assert said in page.text
    assert re.search(drawn, " ".join(page.figures.values()))
    assert "`" not in page.text
    assert not re.search(r"\bnan\b", page.text + printed(run), re.IGNORECASE)


def test_a_rate_run_is_reported_without_trials(tmp_path):
    run = results.load(write_rates(tmp_path, {"sgd": 8000, "qsgd": 1000}))
    assert re.search(r"qsgd +1.00 kbit +5.00 kbit +8.00×", printed(run))
    page = Page(run, tmp_path)
    assert "qsgd sends the fewest bits a message: 1.00 kbit, 8.00× fewer than sgd" in page.text
    assert "(distortion 0)" in page.figures["Distortion against bits"]


def test_a_report_that_cannot_be_written_says_so(run_of, tmp_path):
    with pytest.raises(results.ResultsError, match="cannot be written"):
        results.write_report(run_of(), tmp_path)


def test_rounding_carries_into_the_next_unit():
    assert list(map(text.bits, (999_400, 999_600, 99_960))) == ["999 kbit", "1.00 Mbit", "100 kbit"]
