"""A claim is tested against numbers at many points, and then proved or refuted where we have a formula."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice, product
from typing import NamedTuple

import sympy as sp
from flint import acb, arb
from sympy.core.function import AppliedUndef

from qbdsym.algebra import named
from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.formula import closed, substituted, with_where
from qbdsym.algebra.numeric import accurate_value
from qbdsym.algebra.precision import bits_for, to_float
from qbdsym.algebra.printing import Text
from qbdsym.algebra.region import Region
from qbdsym.algebra.signs import Signs
from qbdsym.chain.balance import PI
from qbdsym.chain.grid import FAR, decided
from qbdsym.chain.system import System
from qbdsym.checks import points, slips
from qbdsym.checks.audit import Values, exact_point, show_point
from qbdsym.checks.claims import MATRICES, Claim
from qbdsym.checks.conditions import judge_stability
from qbdsym.checks.proof import Prover, with_branches_taken
from qbdsym.checks.truth import WHOLE_RANGE, Truth
from qbdsym.checks.verdicts import NOT_MINIMAL, PARTLY, RIGHT, WRONG, Finding
from qbdsym.errors import LimitExceeded, ModelError, NoClosedForm, QBDError, clip
from qbdsym.solvers.kinds import SOLVERS

_DIGITS = 75
_TOLERANCE = sp.Rational(1, 10**65)
_WHOLE = (*MATRICES, "R_at", "G_at")  # All entries of one of these get one finding.
_SIZES = (1, 2, 3, 4, 5, 8)


class _Fault(NamedTuple):
    claim: Claim  # for given indices
    values: Values
    claimed: sp.Expr
    true: sp.Expr


def _number(value: sp.Expr, values: Values, digits: int = _DIGITS) -> sp.Expr:
    if value.is_Number:
        return value
    if unknown := named.parameters_of(value) - values.keys():
        raise ModelError(
            f"the claim {clip(value)} uses {min(map(str, unknown))}, which is no parameter and no index of it"
        )
    if value.has(sp.zoo, sp.nan, sp.oo):
        return sp.nan
    ball = accurate_value(value, tuple(values.items()), bits_for(digits))
    if isinstance(ball, arb | acb) and not (ball.is_finite() and abs(ball) < arb(2) ** 10**15):
        return sp.nan
    return to_float(ball, digits)


def _close(claimed: sp.Expr, true: sp.Expr, rounding: sp.Expr) -> bool:
    if not claimed.is_finite or not true.is_finite:
        return bool(claimed == true)
    return bool(abs(claimed - true) <= rounding + _TOLERANCE * (abs(true) + abs(claimed)))


def _title(claim: Claim) -> str:
    subject, text = claim.subject, Text().doprint
    if claim.kind == "equation":
        return clip(f"{text(subject)} = {text(claim.value)}", 100)
    if claim.kind in MATRICES:
        return f"{claim.kind}[{', '.join(map(str, subject.args))}]"
    if claim.kind in _WHOLE:
        return "{}({})[{}, {}]".format(claim.kind, *subject.args)
    if claim.kind == "mean" and isinstance(subject.args[0], sp.Piecewise):
        return f"prob({text(subject.args[0].args[0][1])})"
    return text(subject)


def _shown(fault: _Fault) -> list[str]:
    """The claimed and the true value, with enough digits to differ, and as fractions if they are simple ones."""
    gap = abs(fault.claimed / fault.true - 1) if fault.true != 0 else sp.S.One
    digits = 8 + (max(0, -int(sp.log(gap, 10).evalf())) if gap.is_finite and gap != 0 else 0)

    def shown(value: sp.Expr) -> str:
        if not value.is_real:
            return "undefined" if value is sp.nan else str(value.evalf(digits))
        if not 1e-30 < abs(value) < 1e30:
            return str(value.evalf(digits))
        simple = sp.Rational(value).limit_denominator(10**6)
        if abs(simple - value) <= abs(value) / sp.Integer(10) ** max(40, digits + 10):
            return str(simple) + (
                f" = {str(value.evalf(digits)).rstrip('0')}"
                if simple.q > 1 and "e" not in str(value.evalf(digits))
                else ""
            )
        return str(value.evalf(digits))

    return [shown(fault.claimed), shown(fault.true)]


class Judge:
    def __init__(self, system: System) -> None:
        self.system, self._tested = system, 0
        self._truth = cache(lambda values, digits: Truth(system.subs(dict(values)) if values else system, digits))

    def truth(self, values: Values, digits: int | None = _DIGITS) -> Truth:
        return self._truth(tuple(values.items()), digits)

    def findings(self, claims: list[Claim]) -> tuple[Finding, ...]:
        groups: dict[object, list[Claim]] = {}
        for number, claim in enumerate(claims):
            groups.setdefault(claim.kind if claim.kind in (*_WHOLE, "stability") else number, []).append(claim)
        return tuple(
            judge_stability(sp.And(*(c.value for c in group)), self.system, self._sizes(group))
            if key == "stability"
            else self._finding(group)
            for key, group in groups.items()
        )

    def _sizes(self, claims: list[Claim]) -> Iterator[tuple[Values, System]]:
        """Small values for the sizes, and some beyond any number that the claim compares them with."""
        sizes = self.system.unknown_sizes
        parts = [part for claim in claims for part in (claim.value, claim.where)]
        counters = sp.Tuple(*parts).free_symbols - {*self.system.parameters} | {*sizes}
        marks = points.thresholds(parts, counters)[-3:]
        tried = sorted({*_SIZES[: 6 if len(sizes) < 2 else 3], *(m + k for m in marks if m < 200 for k in (1, 2))})
        for values in islice(product(map(sp.Integer, tried), repeat=len(sizes)), 30):
            chosen = dict(zip(sizes, values, strict=True))
            try:
                system = self.system.subs(chosen).checked(warn=False) if chosen else self.system
            except ModelError:
                continue
            yield chosen, system

    def _region(self, system: System) -> Region:
        with suppress(NoClosedForm):
            return SOLVERS[system.kind].stable_region(system)
        return system.region

    def _instances(self, claims: list[Claim], values: Values) -> Iterator[Claim]:
        sizes = {size: values[size] for size in self.system.unknown_sizes}
        for claim in claims:
            subject, value, where = substituted([claim.subject, claim.value, claim.where], sizes)
            for instance in self.truth(values).instances(claim._replace(subject=subject, value=value, where=where)):
                if instance.where.xreplace(values) is not sp.false:
                    yield instance

    def _value(self, side: sp.Expr, values: Values) -> sp.Expr:
        inside = {x: x.xreplace(values) for x in side.atoms(AppliedUndef, sp.Sum) if x.has(AppliedUndef)}
        return _number(self.truth(values).of(side.xreplace(inside)), values)

    def _fault(self, claims: list[Claim], values: Values) -> _Fault | None:
        for claim in self._instances(claims, values):
            self._tested += 1
            true, claimed, noise = self._value(claim.subject, values), self._value(claim.value, values), sp.S.Zero
            if claim.kind == "equation":  # Its terms may cancel.
                terms = (term for side in claim[:2] for term in sp.Add.make_args(side))
                noise = _TOLERANCE * sum(abs(self._value(term, values)) for term in terms)
            if not _close(claimed, true, _number(claim.tolerance, values) + noise):
                return _Fault(claim, values, claimed, true)
        return None

    def _misshapen(self, claim: Claim, values: Values) -> str | None:
        shape = claim.shape and self.truth(values).matrix(claim.kind).shape
        if shape == claim.shape or sp.oo in shape:  # type: ignore[operator]
            return None
        return "{} is {} x {}, and the claim is {} x {}".format(claim.kind, *shape, *claim.shape)  # type: ignore[misc]

    def _finding(self, claims: list[Claim]) -> Finding:
        name = claims[0].kind if claims[0].kind in _WHOLE else _title(claims[0])
        branches, passed, self._tested = points.cuts(claim.value for claim in claims), [], 0
        has_equality = any(claim.value.has(sp.Eq, sp.Ne) for claim in claims)
        for sizes, system in self._sizes(claims):
            region, tame = self._region(system), system.kind == "level-dependent"
            near = list(points.around(region, [cut.xreplace(sizes) for cut in branches], has_equality))
            faults: list[_Fault] = []
            good: list[Values] = []
            for point in (*points.general(region, 2 if sizes or tame else 4, 0.7 if tame else 3), *near):
                values = sizes | exact_point(point)
                with suppress(*([LimitExceeded] if good or faults else [])):
                    if problem := self._misshapen(claims[0], values):
                        return Finding(name, WRONG, (f"at {show_point(sizes)}, " * bool(sizes) + problem,))
                    fault = self._fault(claims, values)
                    faults += [fault] if fault else []
                    good += [] if fault else [values]
                if faults and not near:
                    break
            if faults:
                failing = {symbol: x for symbol, x in faults[0].values.items() if symbol not in sizes}
                plain = (*islice(points.small(region), 12), *points.rounded(region, failing))
                simple = (self._fault(claims, sizes | exact_point(point)) for point in plain)
                fault = next((fault for fault in simple if fault and fault.claimed.is_finite), faults[0])
                return self._wrong(name, claims, fault, good if near else [])
            passed += good
        if not self._tested:
            raise ModelError(f"{name}: there is no stable chain, state or entry that the claim speaks of")
        return self._right(name, claims, passed)

    def _right(self, name: str, claims: list[Claim], passed: list[Values]) -> Finding:
        if any(claim.tolerance != 0 for claim in claims):
            return Finding(name, RIGHT, ("tested against the true values, to the digits given",))
        first, notes = claims[0], []
        if (
            first.kind == "equation"
            and first.where is sp.true
            and self.truth(passed[0]).indices(first).keys() - set(passed[0])
        ):
            notes.append("no range is given, so it was taken for the levels that repeat")
        with suppress(QBDError, TooLarge, ZeroDivisionError):
            proof = None if self.system.unknown_sizes else self._proof(claims, passed[0])
            if isinstance(proof, _Fault):
                return self._wrong(name, claims, proof, [])
            if proof:
                return Finding(name, RIGHT, ("proved", *notes), proved=True)
        places = f" at {len(passed)} points, such as {show_point(passed[0])}" if passed[0] else ""
        tried = [*(f"{size} up to {max(p[size] for p in passed)}" for size in self.system.unknown_sizes)]
        for claim in (claim for claim in claims[:1] if not self._is_covered(claim, passed[-1])):
            ranges = self.truth(passed[-1]).indices(claim._replace(subject=claim.subject.xreplace(passed[-1])))
            tried += [f"{x} up to {max(values)}" for x, values in ranges.items() if values and values[0].is_Integer]
        notes += [f"tried for {', '.join(tried)}"] * bool(tried)
        return Finding(name, RIGHT, (f"tested to 65 digits{places}", *notes))

    def _proof(self, claims: list[Claim], values: Values) -> bool | _Fault:
        """True if every instance is proved, and the instances cover the claim."""
        instances, kind = list(self._instances(claims, values)), self.system.kind
        if claims[0].kind == "equation" and all(slips.balance_slip(claim, self.system)[0] for claim in instances):
            return kind == "repeating" or all(self._is_covered(claim, values) for claim in claims)
        exact, prover = self.truth({}, None), Prover()
        signs = Signs(exact.solver.region.conditions)

        def gap(true: sp.Expr, claimed: sp.Expr) -> object:
            return prover.of(true) - prover.of(with_branches_taken(claimed, signs))

        complete = True
        for claim in instances:
            true, claimed = exact.of(claim.subject), exact.of(claim.value)
            if not prover.vanishes(difference := gap(true, claimed)):
                error = _number(prover.field.to_sympy(difference), values, 20)
                if error != 0 and error.is_finite:
                    digits = 25 + int(abs(sp.log(abs(error), 10).evalf()))
                    return _Fault(claim, values, _number(claimed, values, digits), _number(true, values, digits))
                complete = False
        for claim in (claim for claim in claims if complete and not self._is_covered(claim, values)):
            (level, *others) = self.truth(values).indices(claim)
            if others or claim.kind != "pi" or claim.subject.args[0] != level:
                return False
            complete = bool(prover.vanishes(gap(*(decided(exact.of(x), {level: FAR}, only=level) for x in claim[:2]))))
        return complete

    def _is_covered(self, claim: Claim, values: Values) -> bool:
        """Whether every value of the claim's indices is tried."""
        system, truth = self.system, self.truth(values)
        if not truth.indices(claim):
            return True
        if claim.kind in MATRICES:
            return bool(max(truth.matrix(claim.kind).shape) <= WHOLE_RANGE)
        if truth.indices(claim).keys() - sp.Tuple(*sp.Tuple(*claim[:2]).atoms(PI)).free_symbols:
            return False
        levels = {symbol for node in claim.subject.atoms(PI) for symbol in node.args[0].free_symbols}
        return system.is_listed and (not levels or (system.kind == "finite" and system.chain.height < WHOLE_RANGE))

    def _counts_from_one(self) -> bool:
        return bool(self.system.rules and any(c.low == 1 for c in self.system.rules.coordinates[1:]))

    def _wrong(self, name: str, claims: list[Claim], fault: _Fault, good: list[Values]) -> Finding:
        claim, values, text = fault.claim, fault.values, Text().doprint
        sizes = {size: values[size] for size in self.system.unknown_sizes}
        (claimed, true), at, status = (
            _shown(fault),
            f" at {show_point(values)}" if values else "",
            PARTLY if good else WRONG,
        )
        if claim.kind == "equation":
            lines = [f"{text(claim.subject)} is {true}, but {text(claim.value)} is {claimed}{at}"]
            with suppress(QBDError):
                lines += slips.balance_slip(claim, self.system.subs(sizes))[1]
            return Finding(name, status, tuple(lines))
        lines = [f"{_title(claim)}{at} is claimed to be {claimed}, but is {true}"]
        lines += [f"the claim holds at {show_point(good[0])}"] if good else []
        slip = None
        if claim.kind in MATRICES and not claim.shape and self._counts_from_one():
            lines.append("rows and columns count from 0, whatever the phases are called")
        if claim.kind in MATRICES:
            truth = self.truth(values)
            entries = [
                c._replace(value=self._value(c.value, values), tolerance=_number(c.tolerance, values))
                for c in self._instances(claims, values)
            ]
            slip = slips.matrix_slip(name, entries, truth, lambda c, x: _close(c.value, x, c.tolerance))
            table = {tuple(map(int, c.subject.args)): c.value for c in entries if c.value.is_finite}
            table |= {tuple(map(int, claim.subject.args)): fault.claimed} if fault.claimed.is_finite else {}
            tolerance = max(_TOLERANCE, *(c.tolerance for c in entries))
            differs = (
                abs(fault.claimed - fault.true) > sp.sqrt(tolerance) * abs(fault.true)
                if table and fault.claimed.is_finite
                else False
            )
            if not good and differs and slips.solves_equation(name, table, truth.system, tolerance):
                status = NOT_MINIMAL
        with suppress(QBDError):
            exact = self.truth(sizes, None)
            formula = slips.at_its_shortest(exact.quantity(claim.subject), exact.solver.region)
            if status == WRONG and not slip and claim.tolerance == 0:
                slip = slips.simple_slip(claim.value, formula, exact.solver.region)
            size = f" for {show_point(sizes)}" if sizes else ""
            size += f" for {_title(claim)}" * (claim.subject not in (c.subject for c in claims) and not sizes)
            lines.append(f"the true formula{size} is {clip(with_where(closed(formula), Text()), 900)}")
        return Finding(name, status, (*lines, *([slip] if slip and status != NOT_MINIMAL else [])))
