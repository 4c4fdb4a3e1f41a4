"""The end of a sweep on a fleet: the best trial, run as a fleet on fresh seeds and test days."""

import shlex

from gridmimic.common.files import write_text
from gridmimic.workflow.runs.run_folder import is_finished, read_metrics
from gridmimic.workflow.sweeps.fleet.running import run_sites
from gridmimic.workflow.sweeps.shared_study import SharedStudy
from gridmimic.workflow.sweeps.space import describe
from gridmimic.workflow.sweeps.spec import SearchSpec
from gridmimic.workflow.sweeps.summary import as_block, best_trials, record_trials
from gridmimic.workflow.sweeps.winner import fresh_seeds, overrides_to_paste
from gridmimic.workflow.tracking.markdown import as_description, literal
from gridmimic.workflow.tracking.passwords import hide_password
from gridmimic.workflow.tracking.runs import Run


def summarise_fleet(spec: SearchSpec, study: SharedStudy, parent: Run) -> str:
    title, winner, settings = record_trials(spec, study, parent), study.front()[0], spec.settings
    verdict = (
        f"Trial {winner.number} won, with a mean score of {winner.values[0]:.3f} on the validation "
        f"days of {len(spec.sites)} sites: {literal(describe(winner.params))}."
    )
    if is_finished(trial_folder := study.trial_folder(winner.number)):
        verdict += f" Tuned rules score {read_metrics(trial_folder)['rules']['score']:.3f} there."
    overrides = overrides_to_paste(spec, winner)
    own = [item for item in overrides if item not in ("experiment=site", "data=file")]
    left_out = [f"--leave-out={pattern}" for pattern in settings.leave_out]
    command = hide_password(
        shlex.join(["gridmimic", "fleet", str(settings.sites), *left_out, *own])
    )
    findings = f"{title}\n\n**{verdict}**\n\n{best_trials(study)}\n\nTo run the winner as a fleet:"
    report = f"{findings}\n\n    {command}\n"
    write_text(study.folder / "report.md", report)
    parent.log_files(study.folder / "report.md", study.folder / "plots")
    parent.log_metrics({"score": round(winner.values[0], 3)})
    description = as_description(f"{findings}\n\n{as_block(command)}\n")
    parent.set_tags({"winner": command, "scored_on": "validation days"} | description)
    report = f"\n{report}\nFolder: {study.folder}\nMLflow run: {parent.name}"
    if variants := [[*overrides, f"seed={seed}"] for seed in fresh_seeds(spec, study)]:
        folder = study.folder / f"winner-{winner.number:03d}"
        name = f"fleet of {spec.study_name}, winner #{winner.number}"
        tested, _ = run_sites(spec.multirun, spec.sites, variants, folder, name, settings.n_jobs)
        report += f"\n\n## The winner on fresh seeds\n{tested}"
    return report
