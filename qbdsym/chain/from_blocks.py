"""The moves that matrices give. Phases are numbered from 0 in each level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.algebra.field import Field
from qbdsym.chain.from_rules import checked_rate
from qbdsym.chain.source import Moves, Pattern, Shift, Source, State
from qbdsym.errors import LimitExceeded, ModelError, clip, suggest
from qbdsym.notation import build
from qbdsym.notation.matrices import Entries, is_list_of_matrices, read_matrix

_DIRECTIONS = ("up", "local", "down")
_TOLERANCE = sp.Rational(1, 10**12)


@dataclass(frozen=True)
class Block:
    name: str
    entries: Entries

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Block":
        try:
            rows = tuple(tuple(build.substitute(x, values) for x in row) for row in self.entries.rows)
        except ModelError as error:
            raise ModelError(f"{self.name}: {error}") from None
        return Block(self.name, self.entries._replace(rows=rows))


@dataclass(frozen=True)
class BlockRules:
    """Blocks by the step of the level: one set for each boundary level, and last the repeating one."""

    levels: tuple[dict[int, Block], ...]
    discrete: bool

    @property
    def parameters(self) -> frozenset[sp.Symbol]:
        blocks = (block for level in self.levels for block in level.values())
        return frozenset().union(
            *(x.free_symbols for b in blocks for row in b.entries.rows for x in row if not x.is_Number)
        )

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "BlockRules":
        levels = tuple({step: block.at(values) for step, block in level.items()} for level in self.levels)
        return replace(self, levels=levels)


def read_blocks(repeating: dict[str, Any], boundary: Any, time: str) -> BlockRules:
    if time not in ("continuous", "discrete"):
        raise ModelError(f'time must be "continuous" or "discrete", not {clip(repr(time))}')
    boundary = [] if boundary is None else boundary
    if not isinstance(boundary, Sequence) or not all(isinstance(level, Mapping) for level in boundary):
        raise ModelError('boundary must be a list with one dictionary for each level, such as [{"local": B00}]')
    common = _read_level(repeating, "")
    if not common:
        raise ModelError("give the repeating blocks as up=, local= and down=")
    levels = []
    for number, given in enumerate(boundary):
        for key in given:
            if key not in _DIRECTIONS:
                raise ModelError(f"boundary[{number}] has no block called {key!r}. {suggest(str(key), _DIRECTIONS)}")
        own = _read_level(given, f" of level {number}")
        if any(number + step < 0 for step in own):
            raise ModelError(f"boundary[{number}] has a block down that leads below level 0")
        inherited = {step: block for step, block in common.items() if _direction(step) not in given}
        levels.append(inherited | own)
    return BlockRules((*levels, common), time == "discrete")


def _direction(step: int) -> str:
    return "up" if step > 0 else "down" if step < 0 else "local"


def _read_level(given: Mapping[str, Any], suffix: str) -> dict[int, Block]:
    blocks = {}
    for direction, sign in zip(_DIRECTIONS, (1, 0, -1), strict=True):
        value = given.get(direction)
        several = sign != 0 and is_list_of_matrices(value)
        for length, matrix in enumerate(value if several else [] if value is None else [value], 1):  # type: ignore[arg-type]
            name = f"{direction}{f'[{length - 1}]' if several else ''}{suffix}"
            if length > limits.JUMP:
                raise LimitExceeded(f"{name}: jumps are limited to {limits.JUMP} levels")
            blocks[sign * length] = Block(name, read_matrix(matrix, name))
    return blocks


class BlockSource(Source):
    def __init__(self, rules: BlockRules) -> None:
        self.discrete = rules.discrete
        self.rounded = any(block.entries.rounded for level in rules.levels for block in level.values())
        self.symbols = tuple(_unused_name(name, rules.parameters) for name in "nj")
        self._levels = rules.levels
        self._reach = max(abs(step) for level in rules.levels for step in level)
        self._settled = len(rules.levels) - 1 + self._reach
        self._rates: dict[str, list[dict[int, sp.Expr]]] = {}
        self._check_shapes()
        # A boundary level that inherits the repeating `local` has its diagonal worked out afresh.
        own = [
            self._blocks(n) for n, blocks in enumerate(rules.levels[:-1]) if 0 in blocks and blocks[0].name != "local"
        ]
        for blocks in (*own, rules.levels[-1]):
            if 0 in blocks:
                self._check_diagonal(blocks)

    def _blocks(self, level: int) -> dict[int, Block]:
        blocks = self._levels[min(level, len(self._levels) - 1)]
        return {step: block for step, block in blocks.items() if level + step >= 0}

    def _check_shapes(self) -> None:
        """Each level takes its size from its own blocks, and every block must agree."""
        sizes: dict[int, tuple[int, str]] = {}
        repeating = [(self._settled + self._reach, step, block) for step, block in self._levels[-1].items()]
        placed = [(n, step, b) for n in range(self._settled + 1) for step, b in self._blocks(n).items()]
        for level, step, block in sorted(repeating + placed, key=lambda item: item[1] != 0):
            height, width = block.entries.shape
            for n, size, side in ((level, height, "row"), (level + step, width, "column")):
                n = min(n, len(self._levels) - 1)
                known, reason = sizes.setdefault(n, (size, block.name))
                if known != size:
                    where = f"level {n} has" if n < len(self._levels) - 1 else "the repeating levels have"
                    raise ModelError(
                        f"{block.name} is {height} x {width}, but needs {known} {side}(s) at level "
                        f"{min(level, self._settled)}: {where} {known} phase(s), going by {reason}"
                    )
        self._sizes = [sizes.get(n, (0, ""))[0] for n in range(len(self._levels))]

    def _off_diagonal(self, block: Block, local: bool) -> list[dict[int, sp.Expr]]:
        if block.name not in self._rates:
            rows: list[dict[int, sp.Expr]] = [{} for _ in block.entries.rows]
            for i, row in enumerate(block.entries.rows):
                for j, entry in enumerate(row):
                    try:
                        if entry is not sp.S.Zero and not (local and i == j) and checked_rate(entry) is not None:
                            rows[i][j] = entry
                    except ModelError as error:
                        raise ModelError(f"{block.name}, row {i}, column {j}: {error}") from None
            self._rates[block.name] = rows
        return self._rates[block.name]

    def _check_diagonal(self, blocks: dict[int, Block]) -> None:
        local, field = blocks[0], Field()
        for step, block in blocks.items():
            self._off_diagonal(block, step == 0)
        if all(row[i] == 0 for i, row in enumerate(local.entries.rows)):
            return
        rounded = any(block.entries.rounded for block in blocks.values())
        wanted = int(self.discrete)
        for i, row in enumerate(local.entries.rows):
            total = field.sum(field.of(x) for block in blocks.values() for x in block.entries.rows[i])
            gap, scale = field.to_sympy(total - wanted), 1 if self.discrete else abs(row[i])
            if gap == 0 or (not self.discrete and row[i] == 0):
                continue
            if not (rounded and gap.is_number and sp.S(scale).is_number and abs(gap) <= _TOLERANCE * scale):
                names = ", ".join(block.name for block in blocks.values())
                shown = (gap + wanted).evalf(13) if rounded and gap.is_number else gap + wanted
                hint = ', or pass time="discrete" if these are probabilities' if shown == 1 and not wanted else ""
                raise ModelError(
                    f"row {i} of the blocks {names} sums to {clip(float(shown) if shown.is_Float else shown)}, not "
                    f"{wanted}; correct it, or leave the diagonal of local zero{hint}"
                )

    def level(self, level: int) -> dict[State, Moves]:
        found: dict[State, Moves] = {(level, i): {} for i in range(self._sizes[min(level, len(self._sizes) - 1)])}
        for step, block in self._blocks(level).items():
            for i, row in enumerate(self._off_diagonal(block, step == 0)):
                found[level, i].update({(level + step, j): rate for j, rate in row.items()})
        return found

    def pattern(self) -> Pattern:
        level = self._settled
        return Pattern(
            level,
            {
                state[1:]: {Shift(target[0] - level, target[1:]): rate for target, rate in moves.items()}
                for state, moves in self.level(level).items()
            },
        )

    def place(self, state: State) -> str:
        return f"row {state[1]} of the blocks of level {state[0]}"


def _unused_name(name: str, taken: frozenset[sp.Symbol]) -> sp.Symbol:
    while name in {symbol.name for symbol in taken}:
        name += "_"
    return sp.Symbol(name)
