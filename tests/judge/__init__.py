"""A judge of certificates that shares no code with the package.

For a short horizon it runs a loop packet by packet under every pattern of fates, in exact
fractions, and returns a probability that is at most the true risk. Without noise it is the true
risk. Every number that it is given means exactly the float that it is.
"""

from .diagram import Block, Diagram, Link, Uncertain, replay
from .feedback import Feedback, Observer, ObserverLoop
from .forms import exact, realise
from .packets import Channel, Clock
from .regions import Box, Ellipsoid, Polytope, extreme_points, shifted
from .runs import Runs
from .verdict import Verdict

__all__ = [
    "Block",
    "Box",
    "Channel",
    "Clock",
    "Diagram",
    "Ellipsoid",
    "Feedback",
    "Link",
    "Observer",
    "ObserverLoop",
    "Polytope",
    "Runs",
    "Uncertain",
    "Verdict",
    "exact",
    "extreme_points",
    "realise",
    "replay",
    "shifted",
]
