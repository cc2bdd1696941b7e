"""Small rewritings that make a formula easier to read, without any algebra."""

from collections import Counter
from collections.abc import Sequence

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.named import Named

_SAVING = 3  # the operations that a common factor must save
_REPEATED = 6  # and those that a name for a repeated part must


def tidy(value: sp.Expr) -> sp.Expr:
    """With signs and fractions taken out of brackets, common factors out of sums, and equal bases joined."""
    if value.is_Add:
        return _collected([tidy(term) for term in value.args])
    if not value.is_Mul:
        return value
    scale, factors, powers = sp.S.One, [], {}  # type: ignore[var-annotated]
    for factor in value.args:
        if factor.is_Pow and not factor.exp.is_Number:
            powers[factor.base] = powers.get(factor.base, 0) + factor.exp
            continue
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer:
            content, base = base.primitive()
            if all(term.could_extract_minus_sign() for term in base.args):
                content, base = -content, -base
            scale, factor = scale * content**power, base**power
        factors.append(factor)
    factors += [base**power for base, power in powers.items()]
    return value if scale != 1 and len(factors) == 1 and factors[0].is_Add else sp.Mul(scale, *factors)


def _collected(terms: list[sp.Expr]) -> sp.Expr:
    counts = Counter(factor for term in terms for factor in sp.Mul.make_args(term) if not factor.is_Number)
    savings = {factor: (times - 1) * (named.operations(factor) + 1) for factor, times in counts.items()}
    best = max(savings, key=savings.__getitem__, default=None)
    if best is None or savings[best] < _SAVING:
        return sp.Add(*terms)
    sharing = [set(sp.Mul.make_args(term)) for term in terms if best in sp.Mul.make_args(term)]
    common = set.intersection(*sharing)
    inside = _collected([sp.Mul(*(factors - common)) for factors in sharing])
    rest = _collected([term for term in terms if best not in sp.Mul.make_args(term)])
    return sp.Mul(*common, inside) + rest


def with_repeats_named(values: Sequence[sp.Basic]) -> list[sp.Basic]:
    """The values with a step for each sum or square root that comes often. One that has a name already keeps it."""
    steps = named.all_steps(values)
    counts: Counter[sp.Basic] = Counter()
    for value in (*values, *(step.definition for step in steps)):
        counts.update(
            node for node in sp.preorder_traversal(value) if node.is_Add or (node.is_Pow and node.exp == sp.S.Half)
        )
    labels = {
        step.definition: step.label for step in steps if step.label and not step.label.startswith(("R_", "G_", "pi_"))
    }
    whole = set(values)
    chosen = {}
    for part in sorted(counts, key=named.operations, reverse=True):
        size, times = named.operations(part), counts[part]
        fixed = (
            part.free_symbols
            and part not in whole
            and not any(s.is_Dummy or s.name in "njk" for s in part.free_symbols)
        )
        if fixed and times > 1 and size > 1 and (part in labels or (size - 1) * (times - 1) >= _REPEATED):
            chosen[part] = labels.get(part, "")
            counts.subtract(dict.fromkeys(list(sp.preorder_traversal(part))[1:], times - 1))
    done: dict[sp.Basic, sp.Basic] = {}

    def rebuilt(node: sp.Basic, top: bool = False) -> sp.Basic:
        if node in done and not top:
            return done[node]
        args = [rebuilt(arg) for arg in node.args]
        result = node if all(a is b for a, b in zip(args, node.args, strict=True)) else node.func(*args)
        return result if top else done.setdefault(node, Named(chosen[node], result) if node in chosen else result)

    if not chosen:
        return list(values)
    for step in steps:
        own = step.definition not in chosen or step.label != chosen[step.definition]
        done[step] = (
            Named(step.label, rebuilt(step.definition, top=step.definition not in chosen))
            if own
            else rebuilt(step.definition)
        )
    return [rebuilt(value) for value in values]
