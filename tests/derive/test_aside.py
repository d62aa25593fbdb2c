"""Work in a copy of the process gives what it would give here, and never outlives its command."""

import os
import signal
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there is the process copied")

START = """import os, signal, sys, time
import derive.cli.aside
from derive.cli.aside import aside
from derive.cli.ending import run_and_exit
from runtime.errors import InputError
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
derive.cli.aside.cores, here = lambda: 2, os.getpid()
def work(progress):
    {work}
def command(_):
    with aside(work) as result:
        {meanwhile}
        print(result(lambda done, total: print(done, total, flush=True)))
run_and_exit(command)
"""


def begin(work, meanwhile="pass"):
    command = [sys.executable, "-c", START.format(work=work, meanwhile=meanwhile)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=ROOT, text=True, start_new_session=True, **pipes)


def ending(process):
    """The pipes close only when the copy has ended too."""
    return *process.communicate(timeout=60), process.returncode


@pytest.mark.parametrize(
    ("work", "meanwhile", "expected"),
    [
        ("return os.getpid() == here", "pass", ("False\n", "", 0)),
        ("return os.getpid() == here or os.kill(os.getpid(), 9)", "pass", ("True\n", "", 0)),
        ("raise InputError('there')", "pass", ("", "error: there\n", 2)),
        ("time.sleep(99)", "raise InputError('here')", ("", "error: here\n", 2)),
        ("time.sleep(99)", "os.kill(here, 9)", ("", "", -9)),
    ],
)
def test_each_ending(work, meanwhile, expected):
    assert ending(begin(work, meanwhile)) == expected


def test_progress_is_shown_and_ctrl_c_stops_both():
    process = begin("progress(1, 4), time.sleep(99)")
    assert process.stdout.readline() == "1 4\n"
    os.killpg(process.pid, signal.SIGINT)
    assert ending(process)[1:] == ("", 130)
