"""Models, and the ways to make one."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.algebra.printing import Text
from qbdsym.chain import balance, views
from qbdsym.chain.from_blocks import read_blocks
from qbdsym.chain.system import System
from qbdsym.chain.tagged import Station
from qbdsym.checks.claim_reader import read_claims
from qbdsym.checks.judge import Judge
from qbdsym.checks.verdicts import Verdict
from qbdsym.display import diagram, equations, layout, report, text, typeset
from qbdsym.errors import ModelError, NotationError, QBDError, clip, suggest
from qbdsym.examples import example_names, example_path
from qbdsym.notation.files import read_text
from qbdsym.notation.reader import read
from qbdsym.notation.values import digit_count, whole
from qbdsym.solution import Solution
from qbdsym.solvers import journeys, spectra
from qbdsym.solvers.kinds import SOLVERS
from qbdsym.times import Time


class Model:
    """A Markov chain on levels and phases. It never changes: `subs` gives a new one."""

    def __init__(self, system: System, text: str | None = None, station: Station | None = None) -> None:
        self._system, self._text, self._station = system, text, station

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._system, self._text, self._station)

    # What it is

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The parameters that have no value yet, by name."""
        return self._system.parameters

    @property
    def kind(self) -> str:
        """One of "repeating", "finite", "level-dependent", "infinite-phase", "symbolic-size" and "geometric"."""
        return self._system.kind

    @property
    def phases(self) -> tuple[Any, ...]:
        """The phases of the high levels, in the order of the matrices. With several coordinates each is a tuple."""
        return tuple(phase[0] if len(phase) == 1 else phase for phase in views.phases(self._system))

    @property
    def text(self) -> str:
        """The model in the notation, with the values given so far. `qbdsym.model` reads it back."""
        return equations.model_text(self._system, self._text)

    @cached_property
    def _blocks(self) -> dict[int, Any]:
        blocks = views.repeating_blocks(self._system)
        if len(blocks) > 3 or any(isinstance(block, list) for block in blocks.values()):
            raise ModelError("the level jumps, so A0, A1 and A2 are not all its blocks; ask for blocks(level)")
        return blocks

    @property
    def A0(self) -> Any:
        """The repeating block up."""
        return self._blocks[1]

    @property
    def A1(self) -> Any:
        """The repeating block within a level. In discrete time it holds probabilities."""
        return self._blocks[0]

    @property
    def A2(self) -> Any:
        """The repeating block down."""
        return self._blocks[-1]

    def blocks(self, level: object) -> views.LevelBlocks:
        """The blocks `up`, `local` and `down` out of one level."""
        at = self._system.position(level, "the level")
        if not isinstance(at, int):
            raise ModelError(f"blocks needs a number for the level, not {at}; A0, A1 and A2 are the general ones")
        return views.level_blocks(self._system, at)

    def balance(self) -> equations.Equations:
        """The balance equations, boundary and repeating: a list of sympy equations, each with its range in `where`."""
        return equations.Equations(map(equations.Balance.of, balance.equations(self._system)))

    def subs(self, values: Any) -> "Model":
        """A new model with values for parameters: numbers, text such as "5/2" or "rho*mu", or sympy."""
        system = self._system.subs(values).checked(warn=False)
        return Model(system, self._text, self._station and self._station.at(system.values))

    # Questions

    def stability(self) -> sp.Basic:
        """The condition for a stationary law to exist; true or false once everything has a value."""
        return SOLVERS[self.kind].stability(self._system)

    def recurrence(self) -> str:
        """One of "positive recurrent", "null recurrent" and "transient"."""
        found = SOLVERS[self.kind].recurrence(self._system)
        if found is None:
            self._system.need_values(
                f"the chain is stable when {clip(Text().doprint(self.stability()), 200)}, so recurrence()"
            )
        return str(found)

    def solve(
        self, method: str | None = None, digits: int | None = None, limit: int = limits.FORMULA_TERMS
    ) -> Solution:
        """Solve exactly, or to `digits` right digits. `limit` is the largest estimated size of formulas to attempt."""
        solver = SOLVERS[self.kind](self._system, digit_count(digits), whole(limit, "limit", 1), method)
        return Solution(solver, self._station)

    def passage(self, start: object, to: object, digits: int | None = None) -> Time:
        """The time from a state, or a dictionary of states and their probabilities, until a level or a condition."""
        system = self._system
        if digit_count(digits) is not None:
            system.need_values("passage(digits=...)")
        duration = journeys.passage(system, start, to, digit_count(digits))
        return Time(
            f"Passage time from {clip(start)} to {clip(to)}",
            lambda: duration,
            (Model.passage, self, start, to, digits),
            system,
        )

    def relaxation_time(self, digits: int | None = None) -> sp.Expr:
        """For a finite chain, 1 over the spectral gap. Exact if a square root is enough, and else to 30 digits."""
        return spectra.relaxation_time(self._system, digit_count(digits))

    def passage_polynomial(self, level: object, s: object = None) -> Any:
        """The matrix polynomial Q_n(s). The transforms of the passage from level m up to n are Q_m(s) Q_n(s)^-1."""
        return spectra.passage_polynomial(
            self._system, whole(level, "the level", -(10**9)), self._system.variable(s, "s", "the variable")
        )

    # Showing

    def diagram(self, levels: int | None = None) -> diagram.Diagram:
        """The transition diagram of the lowest levels. A size without a value is drawn as 3."""
        sizes = {size: 3 + i for i, size in enumerate(self._system.unknown_sizes)}
        system = self._system.subs(sizes)
        caption = f"Drawn for {', '.join(f'{size} = {value}' for size, value in sizes.items())}." if sizes else ""
        count = None if levels is None else whole(levels, "levels", 1)
        if count is not None and count > 50:
            raise ModelError(f"a diagram shows at most 50 levels, not {count}")
        return diagram.Diagram(
            layout.layout(system.with_few_phases(4).chain, count, caption, system.kind == "infinite-phase")
        )

    def __repr__(self) -> str:
        return f"<Model, {self.kind}" + (f", in {', '.join(map(str, self.parameters))}>" if self.parameters else ">")

    def __str__(self) -> str:
        return self.text if self._system.rules else text.report([report.model_section(self._system)])

    def _repr_latex_(self) -> str | None:
        try:
            heading = f"A {'discrete' if self._system.discrete else 'continuous'}-time chain"
            return typeset.summary([report.model_section(self._system)], heading, "print the model to see it all", 24)
        except QBDError:
            return None


def model(text: str) -> Model:
    """A model from text in the notation."""
    if isinstance(text, str) and text.strip().endswith(".qbd") and "\n" not in text.strip():
        raise NotationError(f"{clip(text)} looks like the name of a file; use load() for that")
    return Model(System(read(text)).checked(warn=True), text)


def load(path: str | os.PathLike[str]) -> Model:
    """A model from a `.qbd` file."""
    content = read_text(path)
    try:
        return Model(System(read(content)).checked(warn=True), content)
    except QBDError as error:
        raise type(error)(
            f"{Path(path).name}, {error}" if str(error).startswith("line") else f"{Path(path).name}: {error}"
        ) from None


def example(name: str) -> Model:
    """One of the models that ship with the package; `qbdsym examples` lists them."""
    stem = str(name).removesuffix(".qbd")
    if stem not in example_names():
        raise ModelError(f"there is no example called {clip(name)}. {suggest(stem, example_names())}")
    return load(example_path(stem))


def from_blocks(
    *, up: Any = None, local: Any = None, down: Any = None, boundary: Any = None, time: str = "continuous"
) -> Model:
    """A model from its repeating blocks: lists, numpy arrays, sympy matrices or text such as "[1 0; 2 mu]".

    `up` and `down` may be lists, for jumps of 1, 2, ... levels. `boundary` has a dictionary for each of the lowest
    levels, with the blocks that differ there. The diagonal of `local` may be left zero.
    """
    return Model(System(read_blocks({"up": up, "local": local, "down": down}, boundary, time)).checked(warn=False))


def check(
    model: Model,
    claims: str | Sequence[str] | None = None,
    *,
    R: Any = None,
    G: Any = None,
    U: Any = None,
    stability: Any = None,
    prob: Mapping[Any, Any] | None = None,
    mean: Mapping[Any, Any] | None = None,
    variance: Mapping[Any, Any] | None = None,
    balance: Any = None,
    where: Any = None,
) -> Verdict:
    """Judge a hand calculation. Claims are sympy, text in the notation or LaTeX; `where` holds abbreviations.

    `claims` is text with one statement a line, as in a file for `qbdsym check`.
    """
    if not isinstance(model, Model):
        raise ModelError(f"check takes a model first, not {clip(repr(model))}")
    given = {"R": R, "G": G, "U": U, "stability": stability, "prob": prob, "mean": mean, "variance": variance}
    found, unchecked = read_claims(model._system, claims, given | {"balance": balance, "where": where})
    if not found:
        hint = 'give one such as "R = lambda/mu", "pi(0) = 1 - lambda/mu" or "E[n] = lambda/(mu - lambda)"'
        raise ModelError("; ".join(["there is no claim to check", *unchecked[:3], hint]))
    return Verdict(Judge(model._system).findings(found), tuple(unchecked))
