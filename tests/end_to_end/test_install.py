"""The package as pip builds it from a git URL, used away from the checkout."""

import shutil
import sys

import yaml

from command_line import CHECKOUT, call


def test_an_install_from_git_carries_its_configuration_and_its_sweeper(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("conf", "src"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__pyc*"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, source)
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        call(source, "git", *command)
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    url = f"git+{source.as_uri()}"
    call(tmp_path, sys.executable, "-m", "pip", "install", *offline, "--target", site, url)
    shutil.rmtree(source)

    # The edit shows which copy of conf/ answers.
    with (site / "gridmimic" / "conf" / "experiment" / "quick.yaml").open("a") as file:
        file.write("seed: 77\n")
    command = (site / "bin" / "gridmimic", "run", "experiment=quick", "--cfg", "job")
    assert yaml.safe_load(call(tmp_path, *command, PYTHONPATH=str(site)).stdout)["seed"] == 77
    assert (site / "hydra_plugins" / "gridmimic_sweeper" / "sweepers.py").is_file()
