"""Tasks go to whichever rank is free, and the program sees what it would see on one."""

import pytest

PROGRAM = """
import time
import numpy as np
from fpdist.errors import ConvergenceError
from fpdist.parallel import meter, mpi
from fpdist.parallel.team import Team, numbered

team = Team(mpi.world())
rank, size = team.comm.rank, team.comm.size

def square(i):
    meter.counts["newton"] += 1
    return np.full(i * 9000, i * i)  # some too long to be sent without a receiver

def fail():
    raise ConvergenceError("no good")

def endless():
    while True:
        team.progress("")
        time.sleep(0.001)

# Values come in order, and only work that is used counts.
with team.pooled():
    team.offer(numbered("unused", [1, 2], square), spare=True)
    values = team.deal(numbered("square", range(9), square))
    team.withdraw(["unused/0", "unused/1"])
assert [v.sum() for v in values] == [9000 * i**3 for i in range(9)]
assert meter.counts["newton"] == 9

# While one rank is busy, the others start on what is offered; that may fail, or never be wanted.
def slow():
    time.sleep(0.3)
    return rank

with team.pooled():
    team.offer([("slow", slow), ("fail", fail), ("later", lambda: rank)])
    [busy] = team.deal([("slow", slow)])
    [helper] = team.deal([("later", lambda: rank)])
    team.withdraw(["fail"])
assert len(set(team.comm.allgather((busy, helper)))) == 1

with team.pooled():
    team.offer([("endless", endless)], spare=True)
    team.deal([("slow again", slow)])
    team.withdraw(["endless"])

# An error that is asked for comes on every rank, as does one of a single rank outside a task.
for work in (lambda: team.deal([("fine", slow), ("fail", fail)]), lambda: rank or fail()):
    try:
        with team.pooled():
            work()
            team.deal(numbered("after", range(4), square))
    except ConvergenceError as error:
        assert str(error) == "no good"
    else:
        raise AssertionError(f"rank {rank} has heard nothing")

assert team.share([("still works", lambda: 7)]) == [7]
if rank == 0:
    print("checked on", size)
"""


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_order_counts_and_errors_do_not_depend_on_the_ranks(terminal, ranks):
    done = terminal.python("-c", PROGRAM, ranks=ranks, timeout=60)
    assert done.stdout.strip() == f"checked on {ranks}", done.stderr
