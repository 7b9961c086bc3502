"""What users are shown or handed really works: the manual, the notebooks and the wheel."""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
RUN_ONCE = {
    "modelling.md": pytest.mark.ci_pymc6,
    "proxy.md": pytest.mark.ci_pymc6,
    "papers.md": pytest.mark.ci_pymc5,
    "reference.md": pytest.mark.ci_pymc5,
    "studies.md": pytest.mark.ci_pymc5,
}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [pytest.param(it, id=it.name, marks=RUN_ONCE.get(it.name, ())) for it in PAGES]
)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """A `text` block straight after a `python` one is its output."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", text, re.S):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), names)
        assert not shown or printed.getvalue().split() == shown.split()
    for block in re.findall(r"```sh\n(.*?)```", text, re.S):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("nonignorable "):
                assert run(sys.executable, "-m", *shlex.split(line, comments=True))
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in {
                re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings
            }


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.ci_pymc5
def test_a_notebook_is_saved_clean_and_runs(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", ())]

    def pictures(notebook):
        return sum("image/png" in output.get("data", ()) for output in outputs(notebook))

    notebook = nbformat.read(path, 4)
    saved = pictures(notebook)
    assert saved > 0
    assert not [output for output in outputs(notebook) if output.get("name") == "stderr"]
    assert not re.search(r"site-packages|/(home|tmp|root|Users)/\w+[/.]", path.read_text("utf-8"))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == saved


@pytest.mark.ci_pymc6
def test_the_wheel_works_outside_the_checkout(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert "nonignorable/py.typed" in zipfile.ZipFile(wheel).namelist()
    # The new environment borrows this one's dependencies, but not its link to the checkout.
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = run(python, "-c", "import nonignorable; print(nonignorable.__file__)", cwd=tmp_path)
    assert where.startswith(str(site))
    command = python.with_name("nonignorable")
    for example in ("nhanes", "schools", "nfies", "municipalities"):
        assert "95% interval" in run(command, "example", example, cwd=tmp_path)
    run(command, "nonresponse", "example:nfies", "--report", "report.html", cwd=tmp_path)
    assert "area24" in (tmp_path / "report.html").read_text(encoding="utf-8")
