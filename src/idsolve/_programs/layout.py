"""Gives each result of a program its place in memory, by best fit among the *holes* of earlier results.

A result leaves a hole after the last step that reads it, unless it is `kept`.
"""

import bisect
from collections.abc import Sequence

from idsolve._programs.builder import Slot, Step

_FEW_ENTRIES = 2048  # All these fit in the first-level cache, so reusing memory would only cost planning.
_HOLES_TRIED = 64  # Only the last ones, which keeps the layout linear in the number of steps.


def lay_out(steps: Sequence[Step], buffer: int) -> int:
    """Give each result in `buffer` an offset, and return the entries needed in all."""
    results = [step.out.slot for step in steps if step.out.slot.buffer == buffer]
    end = 0
    if sum([slot.size for slot in results]) <= _FEW_ENTRIES:
        for slot in results:
            slot.offset, end = end, end + slot.size
        return end
    last_read: dict[Slot, int] = {}
    for position, step in enumerate(steps):
        last_read[step.a.slot] = last_read[step.b.slot] = last_read[step.out.slot] = position
    ours = set(results)
    holes: list[tuple[int, int]] = []  # Sorted (offset, size); no two touch.
    for position, step in enumerate(steps):
        if step.out.slot in ours:
            end = _place(step.out.slot, holes, end)
        for slot in dict.fromkeys((step.a.slot, step.b.slot, step.out.slot)):
            if slot in ours and not slot.kept and last_read[slot] == position:
                _release(slot, holes)
    return end


def _place(slot: Slot, holes: list[tuple[int, int]], end: int) -> int:
    """Put the slot in the smallest hole that fits, or else at the `end`. Returns the new end."""
    first = max(len(holes) - _HOLES_TRIED, 0)
    fitting = [(size, i) for i, (_, size) in enumerate(holes[first:], first) if size >= slot.size]
    if fitting:
        size, i = min(fitting)
        slot.offset = holes[i][0]
        holes[i : i + 1] = [(slot.offset + slot.size, size - slot.size)] if size > slot.size else []
        return end
    slot.offset = holes.pop()[0] if holes and sum(holes[-1]) == end else end
    return slot.offset + slot.size


def _release(slot: Slot, holes: list[tuple[int, int]]) -> None:
    start, stop = slot.offset, slot.offset + slot.size
    i = bisect.bisect(holes, (start, 0))
    if i < len(holes) and holes[i][0] == stop:
        stop += holes.pop(i)[1]
    if i and sum(holes[i - 1]) == start:
        i -= 1
        start = holes.pop(i)[0]
    holes.insert(i, (start, stop - start))
