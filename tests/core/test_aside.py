"""Work in a forked process comes out as it would here."""

import os
import sys

import pytest

import almer
from almer._core import aside as module
from almer._core.aside import aside
from almer._core.errors import warn

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def forking(monkeypatch):
    monkeypatch.setattr(module, "_allowed", True)


def test_the_result_and_the_warnings_come_back():
    def work():
        warn("Mind the gap.", almer.DataWarning)
        return os.getpid()

    with aside(work) as result, pytest.warns(almer.DataWarning, match="Mind the gap"):
        assert result() != os.getpid()


def test_an_error_is_raised_here():
    def work():
        raise almer.InputError("No good.")

    with aside(work) as result, pytest.raises(almer.InputError, match="No good"):
        result()


def test_work_is_done_again_if_its_process_is_killed():
    parent = os.getpid()
    with aside(lambda: os.getpid() == parent or os._exit(1)) as result:
        assert result() is True
