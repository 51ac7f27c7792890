"""No figure of a NetworkedSystem's certificate is below the judge's, however awkward the loop."""

import pytest
from judging import Tally
from modes import quick_part
from random_networks import random_case

import control_ncs as ncs

# The number of cases. `pytest --long` takes many more.
FAMILIES = {
    "ordinary": 5,
    "observers": 6,
    "continuous observers": 5,
    "observers of dependent states": 4,
    "no noise": 4,
    "corners": 4,
    "input limits": 4,
    "continuous": 4,
    "thin polytopes": 5,
    "far polytopes": 4,
    "shifted polytopes": 8,
    "ill-conditioned ellipsoids": 4,
    "extreme units": 4,
    "transfer functions": 6,
    "dependent states": 8,
    "dependent noises": 8,
    "continuous, dependent states": 16,
}
# Where double precision may not hold the loop, a refusal is as right as a bound of 1.
MAY_REFUSE = {"transfer functions", *(name for name in FAMILIES if "dependent" in name)}
QUICK = ["ordinary", "observers", "no noise", "input limits", "thin polytopes", "dependent noises"]


@pytest.mark.parametrize("family", quick_part(FAMILIES, QUICK))
def test_no_bound_is_below_the_judge(family, seeds):
    tally = Tally()
    for seed in seeds(FAMILIES[family]):
        case = random_case(family, seed)
        try:
            certificate = ncs.barrier_verify(*case.build(), effort=0.05)
        except ValueError as refusal:
            tally.cases += 1
            if family not in MAY_REFUSE:
                tally.faults.append(f"seed {seed} is refused: {refusal}")
            continue
        safe = {"safe": {case.states: case.safe}, "inputs": {case.commands: case.inputs}}
        tally.add(seed, certificate, case.verdict(), safe)
    tally.check(tight_share=0.125 if family in MAY_REFUSE else 0.25)
