"""Every Python example runs as printed. The live tests run those that open a session."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import ancrt

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = {
    page.name: [example for example in found if "open_session" not in example]
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (found := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("page", [name for name, examples in EXAMPLES.items() if examples])
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in EXAMPLES[page]:
        exec(example, names)
        printed = capsys.readouterr().out
        assert bool(printed) == ("print(" in example)
        if page in ("README.md", "api.md"):
            assert max(map(float, re.findall(r"(\S+) dB", printed))) < -15


def test_the_tutorial_runs_from_a_matlab_file_to_an_exported_controller(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output["data"] for output in outputs if "data" in output]
    assert sum("image/png" in one for one in shown) == 3
    (run,) = (one for one in shown if "<audio" in one.get("text/html", ""))
    assert float(re.search(r"(\S+) dB quieter", run["text/plain"])[1]) > 30
    assert "anc_process" in (tmp_path / "board" / "anc_adaptive.h").read_text()


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api-reference.md").read_text(), re.M)
    assert set(listed) >= {getattr(ancrt, name).__name__ for name in ancrt.__all__}
