"""Standard output and standard error, for a command that may find them closed or on a full disk."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO, cast

from idsolve._atomic import cannot_write


class OutputFailed(Exception):
    """Standard output cannot be written. This is no `OSError`, because argparse ignores those."""


@contextlib.contextmanager
def guarded_streams() -> Iterator[None]:
    """In this block, a failed write to standard output raises `OutputFailed`. One to stderr is dropped."""
    output, messages = _Guarded(sys.stdout, essential=True), _Guarded(sys.stderr, essential=False)
    with (
        contextlib.closing(output),
        contextlib.closing(messages),
        contextlib.redirect_stdout(cast(TextIO, output)),
        contextlib.redirect_stderr(cast(TextIO, messages)),
    ):
        yield


class _Guarded:
    def __init__(self, stream: TextIO | None, essential: bool) -> None:
        if stream is None or stream.closed:  # Python has None for one that was closed before it started.
            stream = io.TextIOWrapper(cast(Any, _Closed()), "utf-8")
        if isinstance(stream, io.TextIOWrapper):
            # A label that the console cannot encode is printed as escapes.
            stream.reconfigure(errors="backslashreplace")
        self._stream, self._essential = stream, essential

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            if self._essential and isinstance(error, BrokenPipeError):
                raise
            if self._essential:
                raise OutputFailed(cannot_write("standard output", error)) from None
        return len(text)

    def flush(self) -> None:
        """There is nothing to do, since every write flushes."""

    def close(self) -> None:
        """Drop what could not be written, or Python would try again as it exits, and complain."""
        try:
            self._stream.flush()
        except OSError:
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


class _Closed(io.RawIOBase):
    def writable(self) -> bool:
        return True

    def write(self, _: object, /) -> int:
        raise OSError(errno.EBADF, "it is closed")
