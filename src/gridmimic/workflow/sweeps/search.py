"""`sweep=paper` from start to end: check, open the stores, launch the workers, sum up."""

import functools
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from optuna.trial import TrialState

from gridmimic.common.errors import InputError
from gridmimic.common.progress import say, show, stage
from gridmimic.workflow.config.identity import identity
from gridmimic.workflow.config.settings import Settings, read_settings
from gridmimic.workflow.config.targets import check_targets
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.sweeps.launching import Multirun, Tally
from gridmimic.workflow.sweeps.ledger import Ledger, claim, require_own_database
from gridmimic.workflow.sweeps.options import SearchSettings
from gridmimic.workflow.sweeps.plan import Plan
from gridmimic.workflow.sweeps.processes import in_own_process, persist
from gridmimic.workflow.sweeps.space import (
    Point,
    Space,
    as_overrides,
    inner_words,
    probes,
    read_space,
)
from gridmimic.workflow.sweeps.winner import has_ended, winner_folders
from gridmimic.workflow.tracking.passwords import hide_password
from gridmimic.workflow.tracking.runs import Store
from gridmimic.workflow.tracking.store import open_store, tracking_uri


def run_search(multirun: Multirun, arguments: Sequence[str]) -> None:
    settings = multirun.settings(SearchSettings)
    space, fixed = read_space(settings.params or {}, arguments, multirun.context.config_loader)
    base = load_case(_probe(multirun, space, fixed))
    if "bill" in settings.objectives and not base.is_backtest:
        raise InputError("a search for the lowest bill needs a split by date: add experiment=site")
    base.warn_of_failed_conditions()
    digest = _digest(base, space, settings)
    name = settings.study_name or f"{multirun.preset}-{digest[:8]}"
    plan = Plan(multirun, settings, space, fixed, base, name)
    require_own_database(settings.storage, tracking_uri(base.settings.tracking))
    store = open_store(base.settings.tracking)
    ledger = plan.open_ledger()
    claim(ledger, digest, base.settings.output_dir.absolute())

    from gridmimic.workflow.sweeps.records import Records
    from gridmimic.workflow.sweeps.summary import summarise

    run_name = base.settings.tracking.run_name or f"sweep {name}"
    earlier_id = _earlier_parent(ledger, store)
    tags = {"study": name, "storage": hide_password(settings.storage), "folder": str(ledger.folder)}
    with store.start_run(run_name, tags=tags, run_id=earlier_id) as parent:
        if earlier_id is None:
            parent.log_params({"search": {key.lstrip("+"): each for key, each in space.items()}})
            ledger.study.set_user_attr("mlflow_run_id", parent.id)
        plan = replace(plan, parent_id=parent.id)
        records = Records(ledger, store, parent.id)
        records.save_view()
        records.catch_up()
        progress = f"{ledger.n_started()} of {ledger.total} trials so far"
        say(f"study {name}: {progress}, in {ledger.folder}")
        try:
            _launch(plan, ledger)
        finally:
            with suppress(Exception):  # the cause matters more; the next command tries again
                records.catch_up()
                store.close_abandoned_runs()
        records.rank()
        with stage("summing up", only_on_terminal=True):
            report = summarise(plan, ledger, store, parent)
        show(report)


def _probe(multirun: Multirun, space: Space, fixed: Sequence[str]) -> Settings:
    """The settings at some point. Refuses a space in which no probed point works."""
    valid: list[Settings] = []
    faults = []
    for index, point in enumerate(probes(space)):
        if valid and index >= 2:
            break
        try:
            valid.append(_settings_at(multirun, fixed, point))
            working = point
        except InputError as error:
            faults.append(error)
    if not valid:
        raise faults[0]
    faults += _faults_of_choices(multirun, space, fixed, working)
    if faults:
        say(f"warning: some trials may fail: {faults[0]}")
    return valid[0]


def _faults_of_choices(
    multirun: Multirun, space: Space, fixed: Sequence[str], working: Point
) -> Iterator[InputError]:
    """Any word in a list may be misspelt, not only those at its ends."""
    for key, word in inner_words(space):
        try:
            _settings_at(multirun, fixed, {**working, key: word})
        except InputError as error:
            yield error


def _settings_at(multirun: Multirun, fixed: Sequence[str], point: Point) -> Settings:
    settings = read_settings(multirun.compose([*fixed, *as_overrides(point)]))
    check_targets(settings)
    return settings


def _launch(plan: Plan, ledger: Ledger) -> None:
    n_tasks = max(ledger.total - ledger.n_started(), 0) + len(ledger.trials(TrialState.RUNNING))
    n_tasks += sum(not has_ended(folder) for folder in winner_folders(plan, ledger).values())
    if n_tasks:
        n_jobs = min(plan.settings.n_jobs, n_tasks)
        tally = Tally("trials begun", ledger.total, ledger.n_started)
        plan.multirun.launch(functools.partial(_supervise, plan), n_jobs, ledger.folder, tally)


def _supervise(plan: Plan, _: int) -> None:
    persist(
        lambda: in_own_process(functools.partial(_work, plan)),
        lambda: plan.open_ledger().n_started(),
    )


def _work(plan: Plan) -> None:
    from gridmimic.workflow.sweeps.worker import work  # the supervisor stays small

    work(plan)


def _digest(base: Case, space: Space, settings: SearchSettings) -> str:
    facts = [base.profile.digest(), identity(base.settings.config), space, settings.objectives]
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=repr).encode()).hexdigest()


def _earlier_parent(ledger: Ledger, store: Store) -> str | None:
    """The run of the study's earlier commands, unless it was deleted or is in another store."""
    run_id = ledger.study.user_attrs.get("mlflow_run_id")
    return run_id if run_id and store.has_run(run_id) else None
