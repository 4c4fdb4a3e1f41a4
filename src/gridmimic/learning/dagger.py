"""DAgger: the teacher labels the states that the policy itself reaches."""

import functools

import numpy as np
import polars as pl

from gridmimic.common.parallel import map_scenarios
from gridmimic.control.policy import Policy
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.demonstrations import SERIES
from gridmimic.learning.examples import Examples, column, join, make_examples
from gridmimic.learning.rollout import make_days, roll_out
from gridmimic.learning.task import DemonstrationTask
from gridmimic.learning.teacher import make_teacher
from gridmimic.plant.signals import Observation

# Neighbouring steps teach nearly the same, and each label costs a solve.
_STEPS_PER_LABEL = 4


def label_own_states(
    policy: Policy, dataset: Dataset, turn: int, n_workers: int | None
) -> Examples:
    """Drive the policy through the dataset's days. Each `turn` labels other steps."""
    label = functools.partial(_label_shard, policy, dataset, turn)
    tables = map_scenarios(label, range(dataset.n_shards), n_workers, "DAgger")
    return join([make_examples(table, dataset.task, policy.layout, "expert") for table in tables])


def _label_shard(policy: Policy, dataset: Dataset, turn: int, index: int) -> pl.DataFrame:
    table = dataset.read_shard(index)
    days = make_days(table, dataset.task, policy.layout)
    states = np.concatenate([roll_out(policy, day, 0.0).states[:-1] for day in days])
    table = table.with_columns(state=states)
    return _labelled(
        table.gather_every(_STEPS_PER_LABEL, (turn + index) % _STEPS_PER_LABEL), dataset.task
    )


def _labelled(table: pl.DataFrame, task: DemonstrationTask) -> pl.DataFrame:
    teacher = make_teacher(task)
    actions, solved = [], []
    for state, *series in zip(*(column(table, name) for name in ("state", *SERIES)), strict=True):
        soc_kwh, *before_kw = state.tolist()
        actions.append(teacher.act(Observation(soc_kwh, before_kw, *series)).as_row())
        solved.append(teacher.last_solved)
    return table.with_columns(expert=np.array(actions), solved=np.array(solved))
