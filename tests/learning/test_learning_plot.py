"""What the learning plot marks, and that its expert is measured as the policy is."""

import polars as pl
import pytest

from command_line import TINY
from gridmimic.control.storage import load_policy
from gridmimic.evaluation import figures
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs import stages
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.runs.learning_plot import expert_cost, validation_problem

SITE = ["experiment=site", "microgrid=commercial", "data.n_days=120", "dataset.n_train=1"]


@pytest.mark.parametrize(
    "overrides",
    [[*TINY, "dataset.n_validation=3"], [*SITE, "dataset.n_validation=2"]],
    ids=["days", "some weeks of a site"],
)
def test_the_policy_in_the_experts_place_costs_its_validation_cost(
    overrides, tmp_path, monkeypatch
):
    brief = ["trainer.max_steps=20", "trainer.finetune_steps=2", "data.step_minutes=60"]
    placed = ["n_workers=1", f"cache_dir={tmp_path}"]
    case = load_case(read_settings(compose([*overrides, *brief, *placed])))
    history = stages.train(case, stages.demonstrate(case), tmp_path / "policy")
    (kept,) = (row for row in history if row["step"] == history[-1]["kept_step"])
    policy = load_policy(tmp_path / "policy")
    monkeypatch.setattr("gridmimic.evaluation.references.ExpertController", lambda *_: policy)
    cost = expert_cost(case, validation_problem(case))
    assert cost == pytest.approx(kept["validation_cost"], rel=1e-4)


def test_the_plot_marks_the_phases_the_kept_weights_and_the_expert():
    history = {
        "step": [10, 20, 30, 40, 45],
        "train_loss": [3, 2, 1, None, None],
        "validation_loss": [3, 2, 1, None, None],
        "train_cost": [None, None, None, 99, 98],
        "validation_cost": [900.0, 104, 103, 101, 102],
        "phase": [0, 0, 1, 2, 2],
        "kept_step": [10, 20, 30, 40, 40],
    }
    loss, cost = figures.plot_learning(pl.DataFrame(history), expert_cost=100).axes
    starts = {text.get_text(): text.get_position()[0] for text in loss.texts}
    assert starts == {"cloning": 0, "DAgger 1": 20, "fine-tuning": 30}
    lines = {line.get_label(): line.get_xydata().tolist() for line in cost.lines}
    assert lines["kept: 101 at step 40"] == [[40, 101]]
    assert lines["expert: 100"] == [[0, 100], [1, 100]]
    assert cost.get_ylim()[1] < 200  # the first epoch would flatten the rest
