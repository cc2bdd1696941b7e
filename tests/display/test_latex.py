import re
import shutil
import subprocess
import xml.etree.ElementTree as ET

import pytest
import sympy as sp

import qbdsym
from tests.helpers import EXPECTED, entry, example, sizes_of

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
ODD = (
    "level n_jobs\nphase état in arrêt, en_marche\n"
    "(n_jobs, état) -> (n_jobs+1, en_marche) : taux_d_arrivée\n"
    "(n_jobs, en_marche) -> (n_jobs-1, arrêt) : mu_12\n"
    "(n_jobs, arrêt) -> (n_jobs, en_marche) : скорость  # 50%"
)


def assert_compiles(document, folder, spare=30):
    (folder / "doc.tex").write_text(document, "ascii")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "doc.tex"],
        cwd=folder,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert run.returncode == 0, run.stdout[-1500:]
    assert max(map(float, re.findall(r"Overfull \\hbox \(([0-9.]+)pt", run.stdout)), default=0) <= spare


@needs_latex
@pytest.mark.parametrize("name", sorted({e["model"] for e in EXPECTED}))
def test_every_shipped_model_compiles_and_fits(name, tmp_path):
    e = entry(name)
    numeric = name in ("tandem_blocking", "algae")
    sol = example(name, **e["values"]).solve(digits=30) if numeric else example(name, **sizes_of(e)).solve()
    assert_compiles(
        sol.latex(standalone=True).replace("\\end{document}", sol.steps().latex() + "\\end{document}"), tmp_path
    )


@needs_latex
@pytest.mark.parametrize(
    "name", ["tandem_priority", "erlang_setup", "make_to_stock", "tandem_finite_first", "mmc", "n_policy"]
)
def test_formulas_in_the_size_compile(name, tmp_path):
    assert_compiles(example(name).solve().latex(standalone=True), tmp_path)


@needs_latex
def test_long_numbers_compile(tmp_path):
    exact = example("tandem_blocking", **entry("tandem_blocking")["values"]).solve().latex("means")
    digits = (
        example("random_environment", **entry("random_environment")["values"]).solve(digits=200).latex(standalone=True)
    )
    assert_compiles(digits.replace("\\end{document}", exact + "\\end{document}"), tmp_path)


@needs_latex
def test_names_stay_text(tmp_path):
    odd = qbdsym.from_blocks(up=sp.Symbol(r"50% \input{x} & <b>"), down=sp.Symbol("a_b_c^#$"))
    for model in (qbdsym.model(ODD), odd):
        assert_compiles(model.solve().latex(standalone=True), tmp_path, spare=1000)
        assert_compiles(model.diagram().tikz(standalone=True), tmp_path)
        assert "<b>" not in model.diagram().svg() + model._repr_latex_() + model.solve().steps()._repr_markdown_()
    assert "<b>" not in odd.solve().verify()._repr_html_() + qbdsym.check(odd, R=2)._repr_html_()


def test_a_wide_matrix_is_listed_by_diagonal():
    fragment = example("tandem_priority", H=16).solve().latex("R")
    assert "R_{j,j + 1} &= q_{1}" in fragment and "matrix" not in fragment and "where" in fragment


def test_one_formula():
    assert qbdsym.latex(example("mm1").solve().mean()) == r"\frac{\lambda}{\mu - \lambda}"


def test_the_derivation_names_its_theorem():
    text = str(example("tandem_priority", H=3).solve().steps())
    assert all(
        words in text for words in ("4 phases", "Class 1", "Ballot theorem", "phi_E = lambda1/Delta", "Proved exactly")
    )


@pytest.mark.parametrize("name", sorted({e["model"] for e in EXPECTED}))
def test_diagrams(name):
    root = ET.fromstring(example(name).diagram().svg())
    assert len(root.findall("{*}circle")) >= 4 and len(root.findall("{*}path")) >= 6


def test_a_notebook_never_gets_a_page_long_formula():
    sol = example("tandem_priority", H=12).solve()
    for shown in (sol, sol.R, sol.mean("j")):
        assert len(shown._repr_latex_()) < 6000


def test_plots():
    pytest.importorskip("matplotlib").use("Agg")
    sol = example("mm1", mu=2, **{"lambda": 1}).solve()
    assert [bar.get_height() for bar in sol.plot(levels=3).patches] == pytest.approx([0.5, 0.25, 0.125])
    (line,) = qbdsym.plot(example("mm1").solve().mean(), ("mu", 2, 3), {"lambda": 1}).lines
    assert (line.get_ydata()[0], line.get_ydata()[-1]) == pytest.approx((1, 0.5))


def test_a_diagram_is_saved_by_its_ending(tmp_path):
    diagram = example("mm1").diagram()
    for name, start in (("a.svg", "<svg"), ("a.tex", "\\begin{tikzpicture}")):
        diagram.save(tmp_path / name)
        assert (tmp_path / name).read_text("utf-8").startswith(start)
