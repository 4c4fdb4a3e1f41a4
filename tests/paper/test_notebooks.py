"""Each notebook runs from top to bottom in a real kernel, on smaller settings."""

import re

import nbformat
import pytest

from command_line import CHECKOUT, TINY, call

SHORT = ["trainer.max_steps=40", "trainer.finetune_steps=2", "n_workers=1"]
TWO_TRIALS = ["hydra.sweeper.n_trials=2", "hydra.sweeper.n_jobs=1"]
QUICK_START = "from gridmimic.common.startup import collect_garbage_less; collect_garbage_less()"
# Each notebook's extra overrides, and what must hold after its last cell.
NOTEBOOKS = {
    "one-day": (
        [*TINY, *SHORT, "data.step_minutes=60"],
        "assert [r.table['violations'].to_list() for r in results.values()] == [[0] * 4] * 4",
    ),
    "sweep": (
        [*TINY, *TWO_TRIALS, "data.step_minutes=60"],
        "assert sorted(trials['trial']) == [0, 1] and [p.step for p in curve] == [20, 40]",
    ),
    "own-network": (
        [*SHORT, "dataset.n_train=2", "dataset.n_validation=1", "trainer.windows.days_per_batch=8"],
        "assert results['own features'].policy.extra.columns == ['surplus_kwh', 'is_evening']\n"
        "assert results['both'].policy.network.n_weights != results['default'].policy.n_weights\n"
        "assert 'error' not in answer",
    ),
    "own-microgrid": (
        [*SHORT, "dataset.n_train=2", "dataset.n_validation=1"],
        "assert result.metrics['policy']['n_days'] == 21\n"
        "assert 'error' not in action and abs(action['grid_kw']) <= 50",
    ),
}


def test_every_notebook_is_tested():
    assert {path.stem for path in (CHECKOUT / "notebooks").glob("*.ipynb")} == set(NOTEBOOKS)


def test_the_notebooks_and_the_manual_import_only_from_gridmimic_itself():
    pages = [
        *CHECKOUT.glob("notebooks/*.ipynb"),
        *(set(CHECKOUT.glob("docs/*.md")) - {CHECKOUT / "docs/architecture.md"}),  # for developers
        CHECKOUT / "README.md",
    ]
    inner = re.compile(r"(from|import) gridmimic\.\w")
    assert [page.name for page in pages if inner.search(page.read_text())] == []


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_without_outputs_and_draws_its_figure(tmp_path, name):
    notebook = nbformat.read(CHECKOUT / "notebooks" / f"{name}.ipynb", 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    overrides, check = NOTEBOOKS[name]
    (parameters,) = (cell for cell in notebook.cells if cell.metadata.get("tags") == ["parameters"])
    parameters.source += f"\noverrides += {overrides!r}\n{QUICK_START}"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbformat.write(notebook, tmp_path / "n.ipynb")
    call(
        tmp_path, "jupyter", "execute", "--inplace", "n.ipynb", IPYTHONDIR=str(tmp_path / "ipython")
    )
    cells = nbformat.read(tmp_path / "n.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
