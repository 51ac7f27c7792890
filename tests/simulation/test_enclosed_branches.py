"""Clipping what a branch reads changes no result."""

import numpy as np

from control_ncs._loop._program import COMPARISONS, run
from control_ncs._loop._program_builder import ProgramBuilder
from control_ncs._simulation.enclosed._branches import with_clipped_branches


def random_program(rng):
    """Branches on a few comparisons, whose sides share roots, quotients and differences."""
    builder = ProgramBuilder(2)
    values = [0, 1, builder.constant(0), builder.constant(rng.choice([-1, 0.5]))]
    tests = []
    for _ in range(14):
        a, b, c = (int(one) for one in rng.choice(values, 3))
        if len(tests) < 2:
            tests.append(builder.add(str(rng.choice(COMPARISONS)), a, b))
            values.append(
                builder.sum([(1, a), (-1, b)] if rng.random() < 0.5 else [(1, b), (-1, a)])
            )
        elif rng.random() < 0.5:
            values.append(
                builder.add("select", int(rng.choice(tests)), *rng.permutation([values[-1], c]))
            )
        elif rng.random() < 0.5:
            values.append(builder.add(str(rng.choice(["sqrt", "exp", "arcsin"])), a))
        else:
            values.append(builder.add(str(rng.choice(["multiply", "divide"])), a, b))
    return builder.finish(values[-1 - rng.integers(2) :])


def test_no_result_changes(seeds):
    points, changed = np.mgrid[-2:2:17j, -2:2:17j].reshape(2, -1), 0
    for seed in seeds(300):
        program = random_program(np.random.default_rng(seed))
        clipped = with_clipped_branches(program)
        np.testing.assert_array_equal(run(clipped, 0, points), run(program, 0, points))
        changed += clipped != program
    assert changed > 20
