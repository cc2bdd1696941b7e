import doctest
import re
from pathlib import Path

import pytest

import qbdsym
from qbdsym import limits, methods

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name)
def test_examples(page):
    examples = doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), {}, page.name, str(page), 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted and not result.failed


def test_models_in_the_notation_page():
    found = blocks(ROOT / "docs" / "notation.md", "qbd")
    assert found and all(qbdsym.model(text).solve().verify().ok for text in found)


def test_links():
    links = [(page, x) for page in PAGES for x in re.findall(r'(?:\]\(|src=")([\w./]+)[)#"]', page.read_text("utf-8"))]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]


def test_every_public_name_method_and_limit_is_documented():
    classes = (qbdsym.Model, qbdsym.Solution, qbdsym.Time)
    names = [*qbdsym.__all__, *qbdsym.paths.__all__, *(x for kind in classes for x in vars(kind) if x[0] != "_")]
    assert not [name for name in names if not re.search(rf"[`.]{name}\b", text_of("reference.md"))]
    assert all(f"`{method.name}`" in text_of("methods.md") for method in methods.METHODS)
    assert all(f"| `{name}` | {x:,} |" in text_of("limits.md") for name, x in vars(limits).items() if name.isupper())


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)

    def outputs():
        return [[output.output_type for output in cell.get("outputs", ())] for cell in notebook.cells]

    stored = outputs()
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": str(ROOT)}}).execute()
    assert any(stored) and all(set(old) <= set(new) for old, new in zip(stored, outputs(), strict=True))
