"""Where the boxes and pipes of a flowsheet drawing go, on a grid of whole cells with y downwards."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from statistics import mean

Cell = tuple[int, int]
#: A cell where a pipe may start or end, the direction that leads away from the box, and a cost.
Nozzle = tuple[Cell, Cell, int]

_GAP_X, _GAP_Y = 3, 3
_BEND, _CROSSING, _OVERLAP = 4, 5, 12


@dataclass
class Box:
    """The room that a symbol and its text take. ``x`` is its centre and ``y`` its top."""

    width: int
    height: int
    x: int = 0
    y: int = 0


@dataclass(frozen=True)
class Edge:
    """A pipe, with the depth below each box's top at which it leaves and enters."""

    source: Hashable
    target: Hashable
    leaves: int
    enters: int


def _forward(boxes: Mapping[Hashable, Box], edges: Sequence[Edge]) -> tuple[list[Hashable], list[Edge]]:
    """Return the boxes in the order of flow, and the edges less those that close a recycle."""
    order: list[Hashable] = []
    seen: set[Hashable] = set()

    def visit(node: Hashable) -> None:
        if node not in seen:
            seen.add(node)
            for edge in edges:
                if edge.source == node:
                    visit(edge.target)
            order.insert(0, node)

    fed = {edge.target for edge in edges}
    for node in sorted(boxes, key=fed.__contains__):
        visit(node)
    return order, [edge for edge in edges if order.index(edge.source) < order.index(edge.target)]


def _stack(layer: list[Box], wishes: list[float]) -> None:
    """Put boxes as near their wished heights as they can be with no overlap (pool adjacent violators)."""
    groups: list[tuple[list[Box], list[float]]] = []
    depth = 0
    for wish, box in sorted(zip(wishes, layer, strict=True), key=lambda pair: pair[0] + pair[1].height / 2):
        box.y = depth
        groups.append(([box], [wish - depth]))
        depth += box.height + _GAP_Y
        while len(groups) > 1 and mean(groups[-2][1]) > mean(groups[-1][1]):
            members, shifts = groups.pop()
            groups[-1] = (groups[-1][0] + members, groups[-1][1] + shifts)
    for members, shifts in groups:
        for box in members:
            box.y += round(mean(shifts))


def place(boxes: Mapping[Hashable, Box], edges: Sequence[Edge]) -> None:
    """Set boxes in layers from left to right, each level with the pipes that reach it."""
    order, forward = _forward(boxes, edges)
    incoming = {node: [edge for edge in forward if edge.target == node] for node in boxes}
    outgoing = {node: [edge for edge in forward if edge.source == node] for node in boxes}
    rank: dict[Hashable, int] = {}
    for node in order:
        rank[node] = max((rank[edge.source] + 1 for edge in incoming[node]), default=0)
    for node in order:
        if not incoming[node] and outgoing[node]:
            rank[node] = min(rank[edge.target] for edge in outgoing[node]) - 1
    layers = [[node for node in boxes if rank[node] == r] for r in sorted(set(rank.values()))]
    left = 0
    for layer in layers:
        width = max(boxes[node].width for node in layer)
        for node in layer:
            boxes[node].x = left + width // 2
        left += width + _GAP_X

    def wish(node: Hashable, upstream: bool) -> float:
        after = [boxes[edge.source].y + edge.leaves - edge.enters for edge in incoming[node]]
        before = [boxes[edge.target].y + edge.enters - edge.leaves for edge in outgoing[node]]
        return mean((after or before if upstream else before or after) or [boxes[node].y])

    for upstream in (True, False, True, False, True):
        for layer in layers if upstream else layers[::-1]:
            _stack([boxes[node] for node in layer], [wish(node, upstream) for node in layer])
    for layer in layers:
        wishes = [boxes[node].y if incoming[node] else wish(node, False) for node in layer]
        _stack([boxes[node] for node in layer], wishes)


class Router:
    """Lays pipes one by one, by A*: short, with few bends and crossings, and round the blocked cells."""

    def __init__(self, blocked: set[Cell]) -> None:
        self._blocked = blocked
        self._used: dict[bool, Counter[Cell]] = defaultdict(Counter)
        xs, ys = zip(*blocked, strict=True)
        self._xs, self._ys = range(min(xs) - 6, max(xs) + 7), range(min(ys) - 6, max(ys) + 7)

    def _cost(self, cell: Cell, level: bool) -> int:
        along, across = self._used[level], self._used[not level]
        x, y = cell
        sides = [(x, y - 1), (x, y + 1)] if level else [(x - 1, y), (x + 1, y)]
        crowded = any(side in along or side in self._blocked for side in sides)
        return 1 + crowded + _OVERLAP * (cell in along) + _CROSSING * (cell in across)

    def route(self, starts: Sequence[Nozzle], ends: Sequence[Nozzle]) -> list[Cell]:
        """Return the corners of the cheapest pipe from any start to any end."""
        goals = {(cell, (-dx, -dy)): cost for cell, (dx, dy), cost in ends}
        (goal_x, goal_y), _, _ = ends[0]
        ticket = count()
        queue = [(cost, next(ticket), cost, [cell], way) for cell, way, cost in starts]
        heapq.heapify(queue)
        seen = set()
        path = [starts[0][0], ends[0][0]]
        while queue:
            _, _, cost, cells, way = heapq.heappop(queue)
            if len(cells) > 1 and (cells[-1], way) in goals:
                path = cells
                break
            if (cells[-1], way) in seen:
                continue
            seen.add((cells[-1], way))
            for turn in [way] if len(cells) < 2 else [way, (way[1], way[0]), (-way[1], -way[0])]:
                x, y = cell = cells[-1][0] + turn[0], cells[-1][1] + turn[1]
                arrives = turn == way and (cell, turn) in goals
                if arrives or cell not in self._blocked and x in self._xs and y in self._ys:
                    total = cost + self._cost(cell, turn[1] == 0) + _BEND * (turn != way)
                    total += goals[cell, turn] if arrives else 0
                    ahead = 0 if arrives else abs(x - goal_x) + abs(y - goal_y)
                    heapq.heappush(queue, (total + ahead, next(ticket), total, [*cells, cell], turn))
        for one, two in pairwise(path):
            self._used[one[1] == two[1]].update([one, two])
        inner = zip(path, path[1:], path[2:], strict=False)
        return [path[0], *(b for a, b, c in inner if a[0] != c[0] and a[1] != c[1]), path[-1]]
