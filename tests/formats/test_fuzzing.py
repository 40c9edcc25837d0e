"""A short, seeded run of tests/support/fuzzing.py."""

import fuzzing
import pytest


@pytest.mark.parametrize("kind", fuzzing.PATTERNS)
def test_damaged_files_read_or_raise_a_format_error(tmp_path, kind):
    originals = fuzzing.samples(kind)
    outcomes = {fuzzing.attempt(originals, seed, tmp_path) for seed in range(250)}
    assert outcomes == {True, False}
