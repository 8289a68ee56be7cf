"""The curve compiler's last step: it gives expressions registers, and writes instructions for `kernels.machine`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesdeg.families.curve.kernels import machine
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.numerics.simd import WIDTH
from bayesdeg.tracer.graph import CONSTANT, VARIABLE, Expression, ExpressionGraph, ancestry

type Program = Mapping[Expression, Any]  # a new value for each variable, all computed from the old values


class Assembly:
    """Several programs, compiled to share one set of registers.

    The constants come first, and then the variables in the order in which they were made. The `given` variables stay
    the same while the programs run, so whatever depends only on them is computed once, by an extra program that comes
    first. Until `linked`, registers without rows are numbered from 0 up, and those with rows from -1 down.
    """

    def __init__(self, graph: ExpressionGraph, given: Sequence[Expression], programs: Sequence[Program]) -> None:
        programs = [{variable: graph.wrap(value) for variable, value in own.items()} for own in programs]
        used = ancestry([value for own in programs for value in own.values()])
        constants = [node for node in used if node.operation == CONSTANT]
        self.constants: Floats = np.array([node.value for node in constants], dtype=float)
        self._counts, self._registers = {False: 0, True: 0}, dict[Expression, int]()
        for node in [*constants, *(node for node in graph.nodes if node.operation == VARIABLE)]:
            self._registers[node] = self._new(node.has_rows)
        steady = {*constants, *given}
        for node in used:
            if node.operands and steady.issuperset(node.operands):
                steady.add(node)
        read_later = {operand for node in used if node not in steady for operand in node.operands}
        read_later |= {value for own in programs for value in own.values()}
        kept = {node: self._new(node.has_rows) for node in used if node.operands and node in steady & read_later}
        self._spare: dict[bool, list[int]] = {False: [], True: []}
        self._code = [self._lines(list(kept), kept)[0]]
        self._registers |= kept
        self._code += [self._assignments(own) for own in programs]

    def _new(self, has_rows: bool) -> int:
        self._counts[has_rows] += 1
        return -self._counts[True] if has_rows else self._counts[False] - 1

    def _temporary(self, has_rows: bool) -> int:
        return self._spare[has_rows].pop() if self._spare[has_rows] else self._new(has_rows)

    def _lines(self, results: list[Expression], homes: Mapping[Expression, int]) -> tuple[list[Any], dict[Any, int]]:
        """Instructions that compute the results, and the register of each expression.

        An expression in `homes` goes to the register named there. Any other gets a temporary one, which is freed after
        its last use.
        """
        nodes, places, lines = ancestry(results, self._registers.__contains__), self._registers | dict(homes), []
        last_use = {operand: node for node in nodes for operand in node.operands} | dict.fromkeys(results)
        for node in nodes:
            for operand in dict.fromkeys(node.operands):
                if last_use[operand] is node and operand not in self._registers and operand not in homes:
                    self._spare[operand.has_rows].append(places[operand])
            if node not in homes:
                places[node] = self._temporary(node.has_rows)
            read = (places[operand] for operand in (node.operands * 3)[:3])
            lines.append([machine.CODES[node.operation], places[node], *read])
        return lines, places

    def _assignments(self, program: Program) -> list[Any]:
        """The instructions of one program."""
        values = list(program.values())
        last_read = {operand: node.index for node in ancestry(values) for operand in node.operands}
        homes = {  # a value goes straight into its variable, if nothing later reads the old one
            value: self._registers[variable]
            for variable, value in program.items()
            if value not in self._registers
            and value.has_rows == variable.has_rows
            and last_read.get(variable, -1) <= value.index
            and variable not in set(values)
        }
        lines, places = self._lines(values, homes)
        # Copies of variables come first, while those still hold their old values.
        for variable, value in sorted(program.items(), key=lambda pair: pair[1].operation != VARIABLE):
            if places[value] != places[variable]:
                lines.append([machine.COPY, places[variable], *[places[value]] * 3])
        return lines

    def linked(self, rows: int, variables: Sequence[Sequence[Expression]]) -> tuple[list[Ints], Ints]:
        """The programs, with registers as offsets in a work array that has room for this many rows.

        Also an array with the work array's size, its `first_row`, and the offset of each group of `variables`.
        """
        first_row = WIDTH * self._counts[False]

        def place(registers: Any) -> Ints:
            return np.where(registers >= 0, WIDTH * registers, first_row - WIDTH * rows * (registers + 1))

        tables = [np.array(lines, dtype=np.int64).reshape(-1, machine.FIELDS) for lines in self._code]
        starts = place(np.array([self._registers[group[0]] if len(group) else 0 for group in variables]))
        programs = [np.column_stack([table[:, 0], place(table[:, 1:])]).ravel() for table in tables]
        return programs, np.r_[first_row + WIDTH * rows * self._counts[True], first_row, starts]
