"""The command line. Its exit status is 0, 1 for a claim found wrong, and 2 for bad input."""

import argparse
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import qbdsym
from qbdsym.errors import NotationError, QBDError, suggest
from qbdsym.examples import example_names, example_path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qbdsym", description=qbdsym.__doc__)
    parser.add_argument("--version", action="version", version=f"qbdsym {qbdsym.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="print the verified solution of a model")
    check = commands.add_parser("check", help="judge a file of claims about a model")
    for command in (solve, check):
        command.add_argument(
            "model", metavar="MODEL", help="a .qbd file, the name of an example, or a queue such as M/M/3/10"
        )
        command.add_argument(
            "--set", action="append", default=[], metavar="NAME=VALUE", help="give a parameter a value"
        )
    check.add_argument("claims", metavar="CLAIMS", help="a file with one claim a line, in the notation or in LaTeX")
    solve.add_argument("--digits", type=int, metavar="N", help="give numbers with N right digits")
    solve.add_argument("--method", metavar="M", help="insist on one method")
    solve.add_argument("--limit", type=int, metavar="SIZE", help="attempt formulas up to this estimated size")
    form = solve.add_mutually_exclusive_group()
    form.add_argument("--latex", action="store_true", help="print a LaTeX document")
    form.add_argument("--json", action="store_true", help="print JSON")
    form.add_argument("--steps", action="store_true", help="print the derivation")
    examples = commands.add_parser("examples", help="list the models that ship with the package, or print one")
    examples.add_argument("name", nargs="?", metavar="NAME")
    return parser


def _model(options: argparse.Namespace) -> Any:
    name = options.model
    if os.path.exists(name):
        model = qbdsym.load(name)
    elif name.removesuffix(".qbd") in example_names():
        model = qbdsym.example(name)
    elif re.fullmatch(r"[A-Za-z]{1,4}_?[0-9k]*(/[\w∞]+){2,5}", name):
        model = qbdsym.queue(name)
    else:
        hint = suggest(os.path.basename(name).removesuffix(".qbd"), example_names())
        raise NotationError(
            f"there is no file or example called {name}. "
            + (hint if hint.startswith("Did") else "Try: qbdsym examples")
        )
    values = {}
    for setting in options.set:
        key, equals, value = setting.replace("＝", "=").partition("=")
        if not equals:
            raise NotationError(f"--set takes NAME=VALUE, as in --set mu=5/2, not {setting}")
        values[key.strip()] = value
    return model.subs(values) if values else model


def _job_measures(solution: Any) -> dict[str, Any]:
    found = {"throughput": solution.throughput(), "loss": solution.loss_probability()}
    found |= {"wait": solution.waiting_time().mean, "response": solution.response_time().mean}
    return {name: value for name, value in found.items() if name != "loss" or value != 0}


def _solve(options: argparse.Namespace) -> int:
    from qbdsym.display import report, text

    model = _model(options)
    solution = model.solve(
        options.method, options.digits, **({} if options.limit is None else {"limit": options.limit})
    )
    if options.latex or options.steps:
        print(solution.latex(standalone=True) if options.latex else solution.steps())
        solution._solver.require_stable()
        return 0
    parts = report.sections(solution._solver, report.PARTS[2:])
    if model._station is not None and not any(part.problem for part in parts):
        parts.append(report.named_values("queue", "Queue", _job_measures(solution)))
    verification, assumptions = solution.verify(), [text.Text().doprint(x) for x in solution.assumptions]
    if options.json:
        checks = [check._asdict() for check in verification.checks]
        heading = {"method": solution.method, "digits": solution.digits, "assumptions": assumptions}
        print(json.dumps(heading | text.data(parts) | {"verified": verification.ok, "checks": checks}, indent=1))
    else:
        greek = (sys.stdout.encoding or "").lower().replace("-", "") == "utf8"
        print(f"{solution!r}"[1:-1], text.report(parts, greek), sep="\n\n")
        if assumptions:
            print("\nAssumptions", *assumptions, sep="\n  ")
        print("\nVerified" if verification.ok else "\nNOT VERIFIED", *str(verification).splitlines(), sep="\n  ")
    if not verification.ok:
        return 1
    problems = [part.problem for part in parts if part.problem and model.kind != "symbolic-size"]
    if problems:
        print(f"qbdsym: {problems[0]}", file=sys.stderr)
    return 2 if problems else 0


def _check(options: argparse.Namespace) -> int:
    from qbdsym.notation.files import read_text

    verdict = qbdsym.check(_model(options), read_text(options.claims))
    print(verdict)
    return 0 if verdict.ok else 1


def _examples(options: argparse.Namespace) -> int:
    names = example_names()
    if options.name is None:
        for name in names:
            print(f"{name:21}{example_path(name).read_text('utf-8').splitlines()[0].lstrip('# ')}")
    elif (name := options.name.removesuffix(".qbd")) in names:
        print(example_path(name).read_text("utf-8"), end="")
    else:
        raise NotationError(f"there is no example called {name}. {suggest(name, names)}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"qbdsym: warning: {message}", file=sys.stderr)
        try:
            return {"solve": _solve, "check": _check, "examples": _examples}[options.command](options)
        except QBDError as error:
            print(f"qbdsym: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
