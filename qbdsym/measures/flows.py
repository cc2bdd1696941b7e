"""The rate at which jobs come, when the level counts them: those that join, and those offered to a full buffer too."""

from dataclasses import replace

import sympy as sp

from qbdsym.chain.from_rules import RuleSource
from qbdsym.chain.grid import without_top
from qbdsym.chain.source import Moves, State
from qbdsym.chain.system import System
from qbdsym.measures.observable import Observable
from qbdsym.notation import build
from qbdsym.notation.rules import Rule, Rules


def _jobs(state: State, moves: Moves) -> sp.Expr:
    return sp.Add(*(rate * (target[0] - state[0]) for target, rate in moves.items() if target[0] > state[0]))


def _rises(rules: Rules) -> list[Rule]:
    n, top = rules.symbols[0], rules.coordinates[0].high
    return [rule for rule in rules.rules if (_uncapped(rule.target[0], top) - n).is_positive]


def _uncapped(level: sp.Expr, top: sp.Expr) -> sp.Expr:
    if isinstance(level, sp.Min) and top in level.args:
        return build.extreme(sp.Min, *(x for x in level.args if x != top))
    return level


def _level_tests(rule: Rule, rules: Rules) -> list[sp.Basic]:
    """The parts of its condition that compare the level alone."""
    parts = sp.And.make_args(rule.condition)
    return [x for x in parts if x.is_Relational and x.has(rules.symbols[0]) and not x.has(*rules.symbols[1:])]


def _highest_level(rules: Rules) -> sp.Expr:
    """The end of the range, or without one the level at which every move up has stopped, as with `if n < N`."""
    n, ends = rules.symbols[0], set()
    for rule in _rises(rules) if rules.coordinates[0].high == sp.oo else ():
        bounds = [x for x in _level_tests(rule, rules) if x.rel_op[0] in "<>" and x.lts == n and not x.gts.has(n)]
        ends.add(rule.target[0].xreplace({n: bounds[0].gts - int(len(bounds[0].rel_op) == 1)}) if bounds else sp.oo)
    if ends and all(end.is_Integer for end in ends):
        return max(ends)
    return ends.pop() if len(ends) == 1 else rules.coordinates[0].high


def unbounded(rules: Rules) -> Rules:
    """The rules as they would be without a highest level: its range, and any `if n < N` or `min(n+2, N)`, lifted."""
    n, top, rises = rules.symbols[0], _highest_level(rules), _rises(rules)
    if top == sp.oo:
        return rules

    def stops(test: sp.Basic, level: sp.Expr) -> bool:
        here, below = (test.func(sp.expand((test.lhs - test.rhs).xreplace({n: x})), 0) for x in (level, level - 1))
        return here is sp.false and below is not sp.false

    # Where another move up begins at the top, a condition marks a change of the rates, and no full buffer.
    changes = any(stops(~test, top) for rule in rises for test in _level_tests(rule, rules))

    def lifted(rule: Rule) -> Rule:
        level = _uncapped(rule.target[0], top)
        edges = {top} if (level - n).has(*rules.symbols) else {top, top + 1 - (level - n)}
        caps = [x for x in _level_tests(rule, rules) if not changes and any(stops(x, edge) for edge in edges)]
        condition = sp.And(*(part for part in sp.And.make_args(rule.condition) if part not in caps))
        return replace(rule, target=(level, *rule.target[1:]), condition=condition)

    moves = tuple(lifted(rule) if rule in rises else rule for rule in rules.rules)
    return without_top(replace(rules, rules=moves, start=None))


def arrivals(system: System, offered: bool, condition: sp.Basic = sp.true) -> Observable:
    """The rate at which jobs arrive, in the states where the condition holds."""
    rules = system.rules and (unbounded(system.rules) if offered else system.rules)
    if not system.is_listed:
        assert rules is not None
        return Observable(system.symbols, sp.Add(*(_rule_jobs(rules, rule) for rule in rules.rules)), condition)
    if rules is None or rules is system.rules:
        return Observable(system.symbols, condition=condition, weight=lambda s: _jobs(s, system.chain.moves(s)))
    source = RuleSource(rules)
    levels: dict[int, dict[State, Moves]] = {}

    def weight(state: State) -> sp.Expr:
        if state[0] not in levels:
            levels.clear()
            levels[state[0]] = source.level(state[0])
        return _jobs(state, levels[state[0]][state])

    return Observable(system.symbols, condition=condition, weight=weight)


def losses(system: System) -> Observable:
    """The rate at which jobs are turned away."""
    offered, joining = arrivals(system, True), arrivals(system, False)
    if offered.weight is None or joining.weight is None:
        return replace(offered, value=offered.value - joining.value)
    return replace(offered, weight=lambda state: sp.expand(offered.weight(state) - joining.weight(state)))  # type: ignore[misc]


def _rule_jobs(rules: Rules, rule: Rule) -> sp.Expr:
    there = dict(zip(rules.symbols, rule.target, strict=True))
    inside = [build.substitute(c.holds(c.symbol), there) for c in rules.coordinates[1:] if not c.choices]
    rise, top, counter = rule.target[0] - rules.symbols[0], rules.coordinates[0].high, rule.counter
    jobs = rule.rate * rise
    if counter is not None and counter.high == sp.oo:
        (first, ratio), rise = rule.geometric(), rise.xreplace({counter.symbol: counter.low})
        jobs, rise = first * (rise + ratio / (1 - ratio)) / (1 - ratio), rise + 1
    value = sp.Piecewise(
        (jobs, sp.And(rules.guard(rule), rise > 0, rule.target[0] <= top if top != sp.oo else True, *inside)), (0, True)
    )
    if counter is None or counter.high == sp.oo:
        return value
    return sp.Add(*(value.xreplace({counter.symbol: sp.Integer(k)}) for k in range(counter.low, counter.high + 1)))
