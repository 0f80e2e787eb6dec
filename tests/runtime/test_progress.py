"""The progress bar, on a clock that the tests move."""

import sys
import types

import pytest
from cme_rs._runtime import progress
from cme_rs._runtime.job import Job


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    return clock


def use_shell(monkeypatch, **attributes):
    shell = types.SimpleNamespace(**attributes)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))


@pytest.fixture
def shown(monkeypatch, capsys, clock):
    """The last line in a notebook's cell, after a job has reported at some seconds."""
    use_shell(monkeypatch, kernel=object())

    def after(job, fractions):
        for clock.now, fraction in fractions.items():
            job.report(fraction)
        return capsys.readouterr().err.split("\r")[-1].strip()

    return after


@pytest.mark.parametrize(("seconds", "words"), [(42, "00:40"), (12_002.5, "3:20:00")])
def test_a_long_run_shows_its_time_within_seconds(shown, seconds, words):
    with Job("pair") as job:
        assert shown(job, {0: 0.0, 0.5: 0.5 / seconds}) == ""
        assert shown(job, {2: 2 / seconds}).endswith(f"| 00:02 so far, {words} left")


def test_setting_up_shows_the_time_so_far_and_is_left_out_of_the_pace(shown):
    with Job("pair") as job:
        assert shown(job, {0: 0.0, 30: 0.0}).endswith("| 00:30 so far")
        assert shown(job, {30 + t: t / 640 for t in range(1, 41)}).endswith(", 10:00 left")


def test_work_done_before_a_resume_is_left_out_of_the_pace(shown):
    with Job("kmc") as job:
        assert shown(job, {0: 0.5, 15: 0.625}).endswith(", 00:45 left")


def test_a_long_first_step_of_a_protocol_shows_its_own_time(shown):
    with Job("quench") as outer:
        next(outer.track(range(4)))
        with Job(quiet=True), Job("star") as inner:
            line = shown(inner, {0: 0.0, 60: 0.25})
    assert line.startswith("quench   0%")
    assert line.endswith("01:00 so far; this star run: 25%, 01:00 so far, 03:00 left")


def test_a_pipe_gets_no_bar(shown, monkeypatch):
    use_shell(monkeypatch)
    with Job("pair") as job:
        assert shown(job, {0: 0.0, 5: 0.5}) == ""
