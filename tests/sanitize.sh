#!/bin/sh
# Builds the kernels with bounds checks and the address and undefined-behaviour sanitizers, apart from
# the normal build, and runs the tests on them. Usage: sanitize.sh PYTHON -m pytest [OPTIONS]
set -eu
runtime=$(${CC:-cc} -print-file-name=libasan.so)
if [ ! -f "$runtime" ]; then
    echo "Skipping the sanitizers: the C compiler has no libasan.so."
    exit 0
fi
IDSOLVE_SANITIZE=1 "$1" setup.py -q build --build-base build/sanitized --build-lib build/sanitized/lib

# Python leaks by design at exit; and a failed allocation must reach our code, not abort the process.
export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:quarantine_size_mb=32:malloc_context_size=2
export UBSAN_OPTIONS=print_stacktrace=1
export LD_PRELOAD="$runtime $(${CC:-cc} -print-file-name=libstdc++.so)"
export PYTHONPATH="$PWD/build/sanitized/lib"
"$1" -c "import idsolve._core.search as s; assert 'sanitized' in s.__file__, s.__file__"
# Python is slow under the sanitizers, so tests that reach the kernels only through ordinary solves are
# left out: those of files, pictures, tables, commands and analyses, and the solves repeated in other units.
"$@" -m "not slow" --capture=sys \
    tests/core tests/planning tests/programs tests/methods tests/solving \
    --ignore=tests/solving/test_invariance.py --ignore=tests/solving/test_ties.py
