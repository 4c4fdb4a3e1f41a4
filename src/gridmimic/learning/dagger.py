"""DAgger: the teacher labels the states that the policy itself reaches."""

import functools

import numpy as np
import polars as pl

from gridmimic.common.parallel import map_scenarios
from gridmimic.control.policy import Policy
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.demonstrations import action_columns
from gridmimic.learning.examples import read_table
from gridmimic.learning.finetuning.pathwise import replay_day
from gridmimic.learning.labels.targets import Examples
from gridmimic.learning.recorded import column, join, read_steps
from gridmimic.learning.task import DemonstrationTask
from gridmimic.learning.teacher import make_teacher
from gridmimic.plant.records import Ahead, packed_contract
from gridmimic.plant.signals import Observation
from gridmimic.plant.state import GENERATORS, SOC

# Neighbouring steps teach nearly the same, and each label costs a solve.
_STEPS_PER_LABEL = 4


def label_own_states(
    policy: Policy, dataset: Dataset, turn: int, n_workers: int | None
) -> Examples:
    """Drive the policy through the dataset's days. Each `turn` labels other steps."""
    label = functools.partial(_label_shard, policy, dataset, turn)
    tables = map_scenarios(label, range(dataset.n_shards), n_workers, "DAgger")
    return join(
        [
            read_table(table, dataset.task, policy.layout, "expert", policy.extra)[0]
            for table in tables
        ]
    )


def _label_shard(policy: Policy, dataset: Dataset, turn: int, index: int) -> pl.DataFrame:
    table = dataset.read_shard(index)
    days = read_steps(
        table, policy.constants.features, packed_contract(policy.microgrid)
    ).scenarios()
    rows = np.concatenate([replay_day(policy.constants, day)[0].states[:-1] for day in days])
    table = table.with_columns(state=rows[:, SOC : GENERATORS + policy.layout.n_generators].copy())
    return _labelled(
        table.gather_every(_STEPS_PER_LABEL, (turn + index) % _STEPS_PER_LABEL), dataset.task
    )


def _labelled(table: pl.DataFrame, task: DemonstrationTask) -> pl.DataFrame:
    teacher = make_teacher(task)
    actions, solved = [], []
    columns = (column(table, name) for name in ("state", *Ahead._fields))
    for state, *series in zip(*columns, strict=True):
        soc_kwh, *before_kw = state.tolist()
        actions.append(teacher.act(Observation(soc_kwh, before_kw, *series)))
        solved.append(teacher.last_solved)
    return table.with_columns(**action_columns("expert", actions, task), solved=np.array(solved))
