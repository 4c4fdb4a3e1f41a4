"""The stages of dvc.yaml: `python -m gridmimic.workflow.commands.dvc_stages STAGE [POLICY]`."""

import argparse
import hashlib
import json
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path, write_json, write_yaml
from gridmimic.common.startup import collect_garbage_less
from gridmimic.data.importing.importer import import_files
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.output import write_profile
from gridmimic.data.profile import Profile, extra_columns
from gridmimic.learning.dataset import open_dataset
from gridmimic.workflow.commands.warm_up import compile_ahead
from gridmimic.workflow.config.composing import Config, compose, lift_sections
from gridmimic.workflow.config.overrides import as_override_list
from gridmimic.workflow.config.settings import Settings, read_settings
from gridmimic.workflow.config.site_folders import data_of, find_sites
from gridmimic.workflow.config.targets import check_targets, code_digest
from gridmimic.workflow.runs import run_folder, stages
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.tracking.passwords import lacks_password, set_password_aside
from gridmimic.workflow.tracking.store import require_reachable

_PARAMS = Path("params.yaml")
_RAW = Path("data/raw")
_PROFILE = Path("data/profile.parquet")
_DEMONSTRATIONS = Path("data/demonstrations")
_POLICIES = Path("data/policies")
_RUNS = Path("data/runs")
_SITES = Path("data/sites")
_FLEET = Path("data/fleet")
_FRESH = "freshly_composed"
_URDB_DIGEST = "urdb_sha256"
_WEIGHTS_DIGEST = "pretrained_sha256"
_CODE_DIGEST = "code_sha256"
_PASSWORD_WARNING = (
    "warning: `dvc exp run` keeps its parameters in git, and tracking.uri has a password: "
    "give the address in MLFLOW_TRACKING_URI instead"
)


def configure() -> None:
    """Resolve conf/ into params.yaml, whose sections are the other stages' parameters."""
    written = _read_params() if _PARAMS.is_file() else {}
    if _FRESH in written and _hide_password(written):
        write_yaml(_PARAMS, written)
        print(_PASSWORD_WARNING, file=sys.stderr)
    _refuse_linked_folders()
    if _FRESH in written:  # `dvc exp run` has just composed it, with the user's overrides
        params = lift_sections(written)
    else:
        params = compose([], "pipeline", Path("conf"))
        _hide_password(params)
    del params[_FRESH], params["output_dir"]
    shared = params.pop("policy")
    for name, policy in params["policies"].items():
        params["policies"][name] = OmegaConf.to_container(OmegaConf.merge(policy, shared))
    paths = params["data"].get("path", [])
    if paths == str(_RAW) and not _has_files(_RAW):
        params["data"] = compose(["data=synthetic"], "config", Path("conf"))["data"]
    if params["data"]["kind"] == "synthetic":
        params["data"].pop("rescale", None)  # conf/pipeline/site.yaml sets it for files
    watched = [_watched(path, _RAW) for path in (paths if isinstance(paths, list) else [paths])]
    if "path" in params["data"]:  # a site file's are absolute
        params["data"]["path"] = watched if isinstance(paths, list) else watched[0]
    if any(params["retrain"][key] for key in ("policy", "model")):
        raise InputError("retrain: DVC cannot watch what is deployed; use `gridmimic run`")
    params.setdefault("fleet", {})
    _watch_urdb(params["tariff"])
    for name in params["policies"]:
        check_targets(settings := _settings(name, params))
        policy = params["policies"][name]
        # Whatever chooses the teacher must rebuild the demonstrations.
        policy["demonstrations"]["teacher"] = settings.policy.demonstrations.teacher
        if settings.policy.targets():  # so that an edit to the user's code trains again
            policy[_CODE_DIGEST] = code_digest(settings)
        if (weights := settings.policy.pretrained) not in (None, "auto"):
            policy[_WEIGHTS_DIGEST] = _digest_in_conf(
                "policy.pretrained", str(weights), Path(str(weights))
            )
    write_yaml(_PARAMS, params)


def profile() -> None:
    settings = _settings(next(iter(_read_params()["policies"])))
    write_profile(settings.data.load(settings.forecast.inputs).table, _PROFILE)


def demonstrate(name: str) -> None:
    """Build in the cache, where shards survive a kill, and hand DVC a copy of the whole."""
    case = _case(name)
    case.warn_of_failed_conditions()
    names = [name] if case.is_backtest else _read_params()["policies"]  # a site wants one policy
    compile_ahead([load_case(_settings(each), case.profile) for each in names])
    demonstrations = stages.demonstrate(case)
    with atomic_path(_DEMONSTRATIONS / name) as temporary:
        for part, dataset in demonstrations._asdict().items():
            shutil.copytree(dataset.folder, temporary / part)


def train(name: str) -> None:
    case = _case(name)
    with atomic_path(_POLICIES / name) as temporary:
        history = stages.train(case, _demonstrations(name), temporary / "policy")
        write_json(temporary / "history.json", history)


def evaluate(name: str) -> None:
    from gridmimic.workflow.runs.sequence import run_stages, tracked_run

    def fetch_policy(
        _: Case, __: stages.Demonstrations, folder: Path, on_epoch: stages.OnEpoch
    ) -> stages.History:
        shutil.copytree(_POLICIES / name / "policy", folder)
        history = json.loads((_POLICIES / name / "history.json").read_bytes())
        for epoch, figures in enumerate(history):
            on_epoch(epoch, figures)
        return history

    case = _case(name)
    check_targets(case.settings)  # a policy's own code is imported only once it is trusted
    with tracked_run(case, "dvc") as run:
        run_stages(case, run, demonstrate=lambda _: _demonstrations(name), train=fetch_policy)


def fleet() -> None:
    """The folder outlasts the stage, so only the sites that changed are run again."""
    _FLEET.mkdir(parents=True, exist_ok=True)
    if not _has_files(_SITES):
        return
    from gridmimic.workflow.commands.fleet import main as run_fleet

    for file in find_sites(_SITES).values():
        with suppress(InputError):  # its own run reports a site that cannot be read
            paths = data_of(file)
            for path in paths:
                if not path.is_relative_to(_SITES.resolve()):
                    print(f"warning: {file}: DVC sees no change in {path}", file=sys.stderr)
    params = _read_params()
    if lacks_password(params["tracking"]["uri"]):  # conf/ may have it
        _hide_password(compose([], "pipeline", Path("conf")))
    placed = {"tracking": params["tracking"], "output_dir": str(_FLEET)}
    run_fleet([str(_SITES), *as_override_list(placed), *as_override_list(params["fleet"])])


def report() -> None:
    """Print one table for all policies."""
    from gridmimic.workflow.runs.report import table_of

    _refuse_linked_folders()  # a new one makes no stage run
    params = _read_params()
    case = _case(next(iter(params["policies"])))
    part = case.settings.evaluation.days
    days = f"{part} days"
    policies: run_folder.Metrics = {}
    references: run_folder.Metrics = {}
    for name in params["policies"]:
        if not _is_current(_RUNS / name, case):  # `dvc repro TARGET` leaves the others behind
            continue
        metrics = run_folder.read_metrics(_RUNS / name)
        if (consecutive := _RUNS / name / "consecutive.json").exists():
            metrics, days = json.loads(consecutive.read_bytes()), f"consecutive {part} days"
        policies[name] = metrics.pop("policy")
        references |= metrics
    if not policies:
        raise InputError(f"{_RUNS} has no run of the settings in {_PARAMS}: run `dvc repro`")
    if "bound" in references:
        references["bound"] = references.pop("bound")  # last, as it is no controller
    data = "synthetic data" if params["data"]["kind"] == "synthetic" else f"the data in {_RAW}"
    print(f"\nClosed loop on {days} of {data}")
    print(*filter(None, [case.forecast_note, case.no_test_note]), end="\n\n")
    print(table_of(policies | references))
    print(f"\nPolicies and plots: {_RUNS}/\nTo open MLflow: .venv/bin/gridmimic ui")


def _watched(path: object, folder: Path) -> str:
    relative = os.path.relpath(str(path))
    if not Path(relative).is_relative_to(folder):
        raise InputError(f"data.path: DVC watches {folder}/ only, so move or copy {path} there")
    return relative


def _watch_urdb(tariff: Config) -> None:
    """Its digest becomes a parameter, so that an edit to the file reruns what depends on it."""
    if not isinstance(given := tariff.get("urdb"), str):
        return
    places = (Path(given), "conf/microgrid" / Path(given))  # `dvc exp run` leaves it as written
    path, conf = next((each for each in places if each.is_file()), Path(given)), Path("conf")
    tariff[_URDB_DIGEST] = _digest_in_conf("tariff.urdb", given, path)
    tariff["urdb"] = str(conf / path.resolve().relative_to(conf.resolve()))


def _digest_in_conf(key: str, given: str, path: Path) -> str:
    if not (path.is_file() and path.resolve().is_relative_to(Path("conf").resolve())):
        raise InputError(f"{key}: DVC watches conf/ for it, so move or copy {given} there")
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _is_current(folder: Path, case: Case) -> bool:
    if not run_folder.is_run(folder):
        return False
    config = run_folder.read_config(folder)
    is_same_data = run_folder.read_manifest(folder)["profile_digest"] == case.profile.digest()
    sections = ("tariff", "microgrid", "forecast", "dataset", "evaluation")
    return is_same_data and all(config[key] == case.settings.config[key] for key in sections)


def _hide_password(params: Config) -> bool:
    """Return whether there was one."""
    uri = str(params["tracking"]["uri"])
    params["tracking"]["uri"] = set_password_aside(uri)
    return params["tracking"]["uri"] != uri


def _refuse_linked_folders() -> None:
    for path in (*_RAW.rglob("*"), *_SITES.rglob("*"), *Path("conf").rglob("*")):
        if path.is_symlink() and path.is_dir():
            raise InputError(
                f"{path} is a link to a folder, in which DVC would see no change: make it a real "
                "folder, and copy or link each file into it"
            )


def _has_files(folder: Path) -> bool:
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    return any(name != "README.md" and not name.startswith(".") for name in names)


def _read_params() -> Config:
    try:
        params: Any = OmegaConf.to_container(OmegaConf.load(_PARAMS))  # it leaves dates as text
    except yaml.YAMLError:
        params = None
    if not isinstance(params, dict):
        raise InputError(f"{_PARAMS} is damaged; delete it, and `dvc repro` writes it anew")
    return params


def _settings(name: str, params: Config | None = None) -> Settings:
    config = dict(params or _read_params())
    policies = config.pop("policies")
    config.pop("fleet", None)
    config["tariff"] = {key: each for key, each in config["tariff"].items() if key != _URDB_DIGEST}
    if name not in policies:
        raise InputError(f"conf/pipeline.yaml has no policy {name}")
    if lacks_password(config["tracking"]["uri"]):  # conf/ may have it
        _hide_password(compose([], "pipeline", Path("conf")))
    policy = {
        key: each
        for key, each in policies[name].items()
        if key not in (_WEIGHTS_DIGEST, _CODE_DIGEST)
    }
    settings = read_settings(config | {"policy": policy, "output_dir": str(_RUNS / name)})
    require_reachable(settings.tracking)  # in every stage, since any may be the first to run
    return settings


def _case(name: str) -> Case:
    table = import_files([_PROFILE], ImportOptions(), keep=None).table
    return load_case(_settings(name), Profile(table, extra_columns(table)))


def _demonstrations(name: str) -> stages.Demonstrations:
    parts = stages.Demonstrations._fields
    return stages.Demonstrations(*(open_dataset(_DEMONSTRATIONS / name / part) for part in parts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    for whole in (configure, profile, fleet, report):
        commands.add_parser(whole.__name__).set_defaults(stage=whole)
    for per_policy in (demonstrate, train, evaluate):
        command = commands.add_parser(per_policy.__name__)
        command.set_defaults(stage=per_policy)
        command.add_argument("name", metavar="POLICY")
    arguments = vars(parser.parse_args())
    stage = arguments.pop("stage")
    collect_garbage_less()
    try:
        stage(**arguments)
    except (InputError, OSError) as error:
        parser.exit(2, f"gridmimic, stage {stage.__name__}: {error}\n")


if __name__ == "__main__":
    main()
