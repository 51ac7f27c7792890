"""Dividing the cases of a check between every run and `pytest --full`."""

import pytest


def only_if_full(*values):
    """Return one case for `parametrize` that runs only with --full."""
    return pytest.param(*values, marks=pytest.mark.full)


def quick_part(cases, quick):
    """Return all `cases` for `parametrize`. Those not in `quick` run only with --full."""
    assert quick and all(case in cases for case in quick)
    return [case if case in quick else only_if_full(case) for case in cases]


def every_other(cases):
    """Return all `cases`, each a tuple. The first, third and so on run only with --full."""
    return [case if i % 2 else only_if_full(*case) for i, case in enumerate(cases)]
