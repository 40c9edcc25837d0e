"""What a machine checks in the buffers that it is given."""

import numpy as np
import pytest

from idsolve._core.potential import Code
from idsolve._core.program import Machine, Program


def test_a_short_buffer_or_a_wrong_state_is_refused():
    program = Program([3], [(Code.MAX_SUM, (1, 0, ()), (0, 0, (0,)), (0, 0, ()), (), None)], 2)
    with pytest.raises(ValueError, match="too short"):
        Machine(program, [np.zeros(2), np.zeros(1)])
    with pytest.raises(IndexError):
        Machine(program, [np.zeros(3), np.zeros(1)], [(0, 3)])


def test_a_table_that_starts_at_an_odd_byte_is_read_safely():
    odd, out = np.frombuffer(b"x" + np.arange(3.0).tobytes(), offset=1), np.zeros(1)
    program = Program([3], [(Code.SUM_PRODUCT, (1, 0, ()), (0, 0, (0,)), (0, 0, (0,)), (0,), None)], 2)
    Machine(program, [odd, out]).run(0, 1)
    assert not odd.flags.aligned and out[0] == 5
