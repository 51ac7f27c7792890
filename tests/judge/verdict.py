"""How likely a loop's runs are to violate their limits."""

from fractions import Fraction

import numpy as np

from .forms import exact, factor, solve
from .gaussian import half_space, intersection, overlaps, stacked, union
from .regions import Ellipsoid, faces

# Far more than the rounding of the tails, whose distances are good to about 1e-15 of themselves.
_SLACK = 1e-9


class _Faces:
    """The events of leaving and entering a Box or a Polytope."""

    def __init__(self, runs, region):
        self.runs, self.faces = runs, faces(region)

    def _margins(self, values):
        for name, (a, b) in self.faces.items():
            mean, gain = self.runs.moments(a, values)
            yield name, b - mean, gain

    def leaving(self, values):
        return [(name, half_space(margin, gain)) for name, margin, gain in self._margins(values)]

    def entering(self, values):
        return [half_space(-margin, -gain, True) for _, margin, gain in self._margins(values)]


class _Ball:
    """The same for an Ellipsoid, in coordinates where it is the unit ball."""

    def __init__(self, runs, region):
        L, self.squares = factor(exact(region.shape))
        self.runs, self.rows = runs, solve(L, exact(np.eye(len(L))))
        self.center = self.rows @ exact(region.center)

    def _whitened(self, values):
        """Return the exact 1 - |mean|^2, the mean and the gain."""
        means, gains = zip(*(self.runs.moments(row, values) for row in self.rows), strict=True)
        mean, axes = np.column_stack(means) - self.center, np.sqrt(self.squares.astype(float))
        depth = 1 - (mean * mean / self.squares).sum(axis=1)
        return depth, mean.astype(float) / axes, np.array(gains) / axes[:, None]

    def leaving(self, values):
        """Return half-spaces beyond tangents, turned towards the likeliest ways out."""
        depth, mean, gain = self._whitened(values)
        if not gain.any():
            return [(None, half_space(depth, gain[0]))]
        events, covariance = [], gain @ gain.T
        widest = np.linalg.eigh(covariance)[1][:, -1]
        for sign in (1, -1):
            normal = np.tile(sign * widest, (len(mean), 1))
            for _ in range(5):
                pull = normal @ covariance
                gap = np.abs(1 - (normal * mean).sum(axis=1))
                point = mean + pull * (gap / ((pull * normal).sum(axis=1) + 1e-300))[:, None]
                normal = point / np.linalg.norm(point, axis=1, keepdims=True)
            margin = 1 + 1e-12 - (normal * mean).sum(axis=1)
            events.append((None, half_space(margin, normal @ gain)))
        return events

    def entering(self, values):
        """Return the faces of an inscribed box that is long in the direction of the mean."""
        depth, mean, gain = self._whitened(values)
        if not gain.any():
            return [half_space(-depth, gain[0], True)]
        n = len(gain)
        frames = np.linalg.svd(mean[:, None, :])[2]
        widths = [1.0] if n == 1 else [0.97, *[((1 - 0.97**2) / (n - 1)) ** 0.5] * (n - 1)]
        return [
            half_space((normal * mean).sum(axis=1) - width + 1e-12, -normal @ gain, True)
            for i, width in enumerate(widths)
            for normal in (frames[:, i], -frames[:, i])
        ]


def _geometry(runs, region):
    return (_Ball if isinstance(region, Ellipsoid) else _Faces)(runs, region)


class Verdict:
    """The violations in some runs.

    `safe` maps tuples of signals to the sets that they must stay in. `unsafe` lists such dicts,
    each of which is violated when all its signals are in their sets at once. A limit is called
    (signals, face) in `safe`, with the face None for an ellipsoid, and by its index in `unsafe`.
    `windows` gives the range of steps for those keys of `safe` that do not hold at every step.
    """

    def __init__(self, runs, safe=(), unsafe=(), windows=()):
        found = [[] for _ in runs.readings]
        for names, region in dict(safe).items():
            geometry = _geometry(runs, region)
            for i, values in runs.values(names):
                if names in windows and runs.steps[i] not in windows[names]:
                    continue
                found[i] += [((names, face), event) for face, event in geometry.leaving(values)]
        for index, parts in enumerate(unsafe):
            geometries = {names: _geometry(runs, region) for names, region in parts.items()}
            for i, _ in runs.values(sum(parts, ())):
                sides = [
                    side
                    for names, geometry in geometries.items()
                    for side in geometry.entering([runs.readings[i][name] for name in names])
                ]
                found[i].append((index, intersection(sides)))
        self._paths = []
        for weight, indices in runs.paths:
            limits, events = zip(*(pair for i in indices for pair in found[i]), strict=True)
            events = stacked(events)
            self._paths.append((weight, limits, events, overlaps(events)))

    def risks(self, limits=None):
        """Return for each start a fraction that is at most its risk, from these limits or all."""
        total = 0
        for weight, names, events, overlap in self._paths:
            chosen = np.array([limits is None or name in limits for name in names])
            lower = union(events.probability[:, chosen], overlap[:, chosen][:, :, chosen])
            certain = events.certain[:, chosen].any(axis=1)
            total = total + weight * exact(np.where(certain, 1, lower * (1 - _SLACK)))
        return list(map(Fraction, total))

    def risk(self, limits=None):
        """Return the same for the worst start."""
        return max(self.risks(limits))
