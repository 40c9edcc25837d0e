"""What every test can count on, however the suite was started."""

import signal
from unittest import mock

import pytest


@pytest.fixture(autouse=True, scope="session")
def last_resorts_tire_soon():
    """Without a time limit they go on for seconds, in which no test would learn more."""
    with mock.patch("idsolve._methods.wide.last_resort._PATIENCE", 3e8):
        yield


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell starts a background job with SIGINT ignored, and Python and its children leave it so.

    With a handler in place, tests hear it, and the processes that they start get the default again.
    """
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
