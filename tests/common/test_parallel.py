import os
import subprocess
import sys
import time

import psutil
import pytest

from gridmimic.common.errors import InputError
from gridmimic.common.parallel import map_scenarios


def test_results_come_in_order_from_other_processes_without_torch():
    def work(number):
        time.sleep(0.02 * (number % 3))
        return number, os.getpid(), "torch" in sys.modules

    numbers, pids, has_torch = zip(*map_scenarios(work, range(20), 2), strict=True)
    assert numbers == tuple(range(20))
    assert os.getpid() not in pids
    assert not any(has_torch)


def test_work_does_not_run_far_ahead_of_a_slow_reader(tmp_path):
    results = map_scenarios(lambda number: (tmp_path / str(number)).touch(), range(100), 2)
    next(results)
    time.sleep(0.3)
    assert len(list(tmp_path.iterdir())) <= 8
    assert len(list(results)) == 99


def test_a_workers_error_arrives_as_it_is_and_the_next_map_works():
    def refuse(number):
        raise InputError(f"no {number}")

    with pytest.raises(InputError, match="no 0"):
        list(map_scenarios(refuse, range(30), 2))
    assert list(map_scenarios(abs, [-1, -2], 2)) == [1, 2]
    with pytest.raises(InputError, match="n_workers"):
        list(map_scenarios(abs, [1], 0))


def test_workers_do_not_outlive_a_killed_parent():
    script = """
import time
from gridmimic.common.parallel import map_scenarios
for _ in map_scenarios(time.sleep, [0, 100, 100], 2):
    print("working", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children()
        parent.kill()

    def is_running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while any(map(is_running, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert len(children) >= 2
    assert not any(map(is_running, children))
