"""Directed graphs: reachability and strong components, on dictionaries and on rows of bits."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)
Pattern = list[int]  # bit j of row i says that entry (i, j) is nonzero


def reachable(starts: Iterable[Node], following: Callable[[Node], Iterable[Node]]) -> set[Node]:
    found = set(starts)
    pending = list(found)
    while pending:
        for node in following(pending.pop()):
            if node not in found:
                found.add(node)
                pending.append(node)
    return found


def reversed_graph(graph: Mapping[Node, Iterable[Node]]) -> dict[Node, list[Node]]:
    turned: dict[Node, list[Node]] = {node: [] for node in graph}
    for node, targets in graph.items():
        for target in targets:
            turned.setdefault(target, []).append(node)
    return turned


def components(graph: Mapping[Node, Iterable[Node]]) -> list[list[Node]]:
    """The strong components, each before those that it leads to, with nodes in the graph's order (Kosaraju)."""
    finished: list[Node] = []
    seen: set[Node] = set()
    for start in reversed(list(graph)):
        stack = [] if start in seen else [(start, iter(graph[start]))]
        seen.add(start)
        while stack:
            node, targets = stack[-1]
            for target in targets:
                if target not in seen:
                    seen.add(target)
                    stack.append((target, iter(graph[target])))
                    break
            else:
                finished.append(stack.pop()[0])
    turned, position = reversed_graph(graph), {node: i for i, node in enumerate(graph)}
    found = []
    for node in reversed(finished):
        if node in seen:
            members = reachable([node], lambda member: filter(seen.__contains__, turned[member]))  # noqa: B023
            seen -= members
            found.append(sorted(members, key=position.__getitem__))
    return found


def closed_classes(graph: Mapping[Node, Iterable[Node]]) -> list[list[Node]]:
    """The strong components that no edge leaves."""
    return [part for part in components(graph) if {t for node in part for t in graph[node]} <= set(part)]


def bits(row: int) -> Iterator[int]:
    while row:
        lowest = row & -row
        yield lowest.bit_length() - 1
        row ^= lowest


def pattern_product(left: Pattern, right: Pattern) -> Pattern:
    images: dict[int, int] = {}
    for row in set(left):
        images[row] = 0
        for j in bits(row):
            images[row] |= right[j]
    return [images[row] for row in left]


def pattern_sum(left: Pattern, right: Pattern) -> Pattern:
    return [a | b for a, b in zip(left, right, strict=True)]


def closure(pattern: Pattern) -> Pattern:
    """Where paths of any length lead, the empty path too: the pattern of (I - M)^-1."""
    reach = [row | 1 << i for i, row in enumerate(pattern)]
    while (longer := pattern_product(reach, reach)) != reach:
        reach = longer
    return reach
