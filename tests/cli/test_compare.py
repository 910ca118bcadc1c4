import json
import re

import pytest

from lightning_pefno.cli import main
from lightning_pefno.cli.config import Experiment
from lightning_pefno.mechanics import Cell, solve
from lightning_pefno.study import baselines, claims, page, runner
from lightning_pefno.study.plan import Plan
from tests.helpers import NO_PICTURES, NO_WANDB, ROOT, error_line
from tests.mechanics.helpers import isotropic_grains


@pytest.fixture
def trained(monkeypatch):
    """The commands that were run; they run in this process, to spare five start-ups."""
    commands = []

    def run(command, **options):
        commands.append(command)
        return type("Done", (), {"returncode": main(command[3:])})

    monkeypatch.setattr(runner.subprocess, "run", run)
    return commands


def tiny(folder):
    sizes = ["--data.grid=[8,8]", "--data.n_train=8", "--data.n_val=0", "--data.n_test=4"]
    options = [
        "--trainer.max_epochs=1",
        f"--data.cache_dir={folder}/cache",
        *NO_PICTURES,
        *NO_WANDB,
    ]
    return ["compare", "--out", str(folder / "study"), "--jobs=1", *sizes, *options]


def test_the_papers_study(tmp_path, trained, capsys):
    assert main(tiny(tmp_path)) == 0
    out = tmp_path / "study"
    table = json.loads((out / "metrics.json").read_text())
    assert table.keys() >= {*claims.PAPER_MODELS, "pgfno_projected", "solver_cg_at_pefno_error"}
    assert table["pgfno_projected"]["test/div_rms"] < 1e-4 * table["pgfno"]["test/div_rms"]
    assert table["solver_cg_at_pefno_error"]["test/rel_l2"] <= table["pefno"]["test/rel_l2"]
    report = (out / "report.html").read_text()
    assert re.findall(r'src="(.{22})', report) == ["data:image/png;base64,"] * 11
    assert len(re.findall("<td>(yes|no)</td>", report)) == 9
    assert "other options" in error_line(capsys, [*tiny(tmp_path), "--trainer.max_epochs=2"])
    assert len(trained) == 5


def test_an_own_study_continues_where_it_stopped_and_keeps_text_as_text(tmp_path, trained):
    (tmp_path / "own.yaml").write_text("title: <script>\nruns: {a: --config conf/pgfno.yaml}")
    arguments = [*tiny(tmp_path), "--study", str(tmp_path / "own.yaml"), "--seeds=2"]
    assert main(arguments) == 0
    next(tmp_path.glob("study/runs/a-seed1/*/metrics.json")).unlink()
    assert main(arguments) == 0
    assert [command[-1].startswith("--ckpt_path") for command in trained] == [False, False, True]
    assert json.loads((tmp_path / "study/metrics.json").read_text())["a"]["std/test/rel_l2"] > 0
    assert "<script>" not in (tmp_path / "study/report.html").read_text()


def test_a_real_child_process_reports_its_failure(tmp_path, capsys):
    (tmp_path / "own.yaml").write_text("runs: {a: --config conf/pgfno.yaml --data.labels false}")
    line = error_line(capsys, [*tiny(tmp_path), "--study", tmp_path / "own.yaml"])
    assert "a, seed 0, failed: this model needs solved samples" in line


@pytest.mark.parametrize(
    "content",
    ["runs: {}", "runs: {../up: x}", "runs: [a]", "rnus: {a: b}", "runs: {a: b}\nsearch: {a: 1}"],
)
def test_a_bad_study_file_is_named(content, tmp_path, capsys):
    (tmp_path / "own.yaml").write_text(content)
    assert "own.yaml: " in error_line(capsys, [*tiny(tmp_path), "--study", tmp_path / "own.yaml"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(ROOT.glob("conf/studies/*.yaml")), ids=lambda p: p.stem)
def test_the_first_runs_of_each_packaged_study_parse_and_differ(path):
    plan = Plan.read(path.stem, [])
    lines = [words + plan.search.get(name, [[]])[-1] for name, words in plan.runs.items()][:5]
    assert len({Experiment("generate", line).config_text for line in lines}) == len(lines)


@pytest.mark.parametrize("solver", [baselines.conjugate_gradients, baselines.plain_iteration])
def test_a_baseline_stops_at_the_first_step_that_is_accurate_enough(solver):
    P = solve(cell := Cell(isotropic_grains((16, 16), batch=3))).P
    method, steps = baselines.stopped_at(solver, 1e-3, cell, P)
    errors = [baselines.relative_error(x, P) for x in (method(cell), solver(cell, steps - 1))]
    assert errors[0] <= 1e-3 < errors[1]


def test_a_claim_can_fail():
    keys = "div_rms", "rel_l2", "rel_l2_boundary", "rel_l2_interior"
    keys += tuple(f"max_error_MPa/{name}" for name in ("P11", "P21", "P22"))
    table = {name: {f"test/{key}": 1.0 for key in keys} for name in claims.PAPER_MODELS}
    assert "<td>no</td>" in page.render("", table, [next(claims._of_the_table(table))], [], [])
    table["pefno"]["test/div_rms"] = 1e-3
    assert next(claims._of_the_table(table)).reproduced


def test_an_edited_config_is_never_taken_for_the_old_one(tmp_path, trained, capsys):
    config, text = tmp_path / "a.yaml", (ROOT / "conf/pgfno.yaml").read_text()
    (tmp_path / "own.yaml").write_text(f"runs: {{a: --config {config}}}")
    arguments = [*tiny(tmp_path), "--study", str(tmp_path / "own.yaml")]
    for comment in ("", "# only a comment\n"):
        config.write_text(comment + text)
        assert main(arguments) == 0
    assert len(trained) == 1
    config.write_text(text.replace("n_layers: 4", "n_layers: 2"))
    assert "has been edited" in error_line(capsys, arguments)


def test_a_second_study_in_a_folder_leaves_the_first_report_alone(tmp_path, trained):
    for name in "abab":
        (tmp_path / f"{name}.yaml").write_text("runs: {one: --config conf/pgfno.yaml}")
        assert main([*tiny(tmp_path), "--study", str(tmp_path / f"{name}.yaml")]) == 0
    assert "<title>a<" in (tmp_path / "study/report.html").read_text()
    assert "<title>b<" in (tmp_path / "study/study-b/report.html").read_text()
    assert len(trained) == 1


def test_a_search_chooses_on_validation_cells_and_sees_no_test_cell(tmp_path, trained):
    runs = "runs: {a: --config conf/pgfno.yaml, b: --config conf/pefno.yaml}"
    (tmp_path / "own.yaml").write_text(
        runs + "\nsearch: {a: {model.learning_rate: [0, 0.004]}, b: a}"
    )
    assert main([*tiny(tmp_path), "--data.n_val=4", "--study", str(tmp_path / "own.yaml")]) == 0
    tried = [path.read_text() for path in tmp_path.glob("study/search/*/*/metrics.json")]
    assert [("val/rel_l2" in text, "test/" in text) for text in tried] == [(True, False)] * 2
    assert ["--model.learning_rate=0.004" in command for command in trained[2:]] == [True, True]


def test_a_trial_that_diverges_loses_the_search_and_is_not_repeated(tmp_path, trained):
    search = "search: {a: {model.learning_rate: [1.0e+30, 0.004]}}"
    (tmp_path / "own.yaml").write_text("runs: {a: --config conf/pgfno.yaml}\n" + search)
    arguments = [*tiny(tmp_path), "--data.n_val=4", "--data.batch_size=2"]
    for _ in range(2):
        assert main([*arguments, "--study", str(tmp_path / "own.yaml")]) == 0
    assert len(trained) == 3
    assert "--model.learning_rate=0.004" in trained[2]
    assert "<td>inf</td>" in (tmp_path / "study/report.html").read_text()


def test_a_claim_needs_every_seed():
    yes, no = (claims.Claim("", "", outcome) for outcome in (True, False))
    judged = claims.over_seeds([yes] * 3, [[yes, yes, no], [yes, no, no]])
    assert [claim.verdict.split()[0] for claim in judged] == ["yes", "undecided", "no"]
