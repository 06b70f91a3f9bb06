"""Joins a product with the step beside it, which saves a pass over the cells and changes no bit."""

from __future__ import annotations

from collections import Counter

from pyopso._jit.nodes import SCALED, Form, Operation
from pyopso._jit.steps import Operand, Source, Step, Steps


def fuse(steps: Steps) -> list[Step]:
    operands = [steps.outputs, *(operand for step in steps.steps for operand in step.operands)]
    uses = Counter(node for operand in operands for node in operand.nodes)
    maps: dict[int, Step] = {}
    absorbed: set[int] = set()

    def maker(step: Step, operand: Operand) -> Step | None:
        """The step that makes just this operand, element by element, for this step alone."""
        if operand.ids is not None or not operand.nodes or uses[operand.nodes[0]] > 1:
            return None
        made = maps.get(operand.nodes[0])
        if made is None or (made.columns, made.loop) != (step.columns, step.loop):
            return None
        whole = (operand.start, operand.step) == (steps.starts[made.node], step.columns > 1)
        return made if whole else None

    for step in steps.steps:
        if step.form != Form.MAP:
            continue
        for side in (0, 1):
            made = maker(step, step.operands[side])
            if made is not None and _absorb(step, side, made, steps.one):
                absorbed.add(made.node)
                break
        maps[step.node] = step
    return [step for step in steps.steps if step.node not in absorbed]


def _absorb(step: Step, side: int, made: Step, one: Operand) -> bool:
    """Makes `step` do the work of the one that made its operand on that side, if it can."""
    a, b, c = made.operands
    other = step.operands[1 - side]
    if made.operation in SCALED and c is one and step.operation == Operation.MULTIPLY:
        step.operation, step.operands = made.operation, [a, b, other]
        return True
    if made.operation != Operation.MULTIPLY:
        return False
    factors = [b, a] if a.source == Source.CONSTANTS else [a, b]
    if step.operation in SCALED:
        step.operands = [*factors, one]
    elif step.operation == Operation.ADD:
        step.operation, step.operands = Operation.PRODUCT_PLUS, [*factors, other]
    elif step.operation == Operation.SUBTRACT:
        step.operation = Operation.MINUS_PRODUCT if side else Operation.PRODUCT_MINUS
        step.operands = [*factors, other]
    else:
        return False
    return True
