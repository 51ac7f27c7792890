"""Holding the figures of a certificate against the judge's verdict."""

import re

import judge

# The judge takes shifted sets and normalised probabilities exactly, and the package in floats.
ROUNDING = 1e-9
TIGHT = 5


def limits_named(entry, safe):
    """Return the judge's limits that an entry of `by_limit` is about, as far as its name tells.

    `safe` maps the prefix of a name, such as "safe" or "inputs", to the judge's dict of sets.
    """
    found = []
    for part in entry.split(" and "):
        prefix, _, text = part.rpartition(": ")
        if match := re.match(r"unsafe\[(\d+)\]", part):
            found.append(int(match[1]))
        for names, region in safe.get(prefix.partition(" ")[0] or "safe", {}).items():
            if isinstance(region, judge.Box):
                for i, name in enumerate(names):
                    signs = {f"{name} <=": [1], f"{name} >=": [-1], f"|{name}| <=": [1, -1]}
                    found += [(names, (i, s)) for s in signs.get(text.rpartition(" ")[0], [])]
            elif isinstance(region, judge.Polytope) and (
                match := re.fullmatch(r"face (\d+)", text)
            ):
                found.append((names, int(match[1])))
    return found


class Tally:
    """What went wrong in many cases, and how many of them could have shown a small error."""

    def __init__(self):
        self.faults, self.cases, self.tight, self.matched = [], 0, 0, 0

    def add(self, seed, certificate, verdict, safe):
        truth, pattern = verdict.risk(), certificate.pattern
        claims = [
            ("risk", certificate.risk, truth),
            ("barrier", certificate.barrier.risk, truth),
            ("pattern", pattern.risk, truth),
            ("sum of by_limit", sum(pattern.by_limit.values()), truth),
        ]
        if certificate.moments is not None:
            claims.append(("moments", certificate.moments.risk, truth))
        for entry, bound in pattern.by_limit.items():
            if limits := limits_named(entry, safe):
                claims.append((entry, bound, verdict.risk(limits)))
                self.matched += 1
        self.faults += [
            f"seed {seed}: {what} is {bound:.9g}, but the truth is at least {float(least):.9g}"
            for what, bound, least in claims
            if not bound >= float(least) * (1 - ROUNDING)
        ]
        self.cases += 1
        self.tight += certificate.risk < min(1, TIGHT * truth)

    def check(self, tight_share):
        assert not self.faults, "\n".join(self.faults)
        assert self.tight >= tight_share * self.cases, f"{self.tight} of {self.cases} are tight"
        assert self.matched, "no entry of by_limit has a name that `limits_named` knows"
