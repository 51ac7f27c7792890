import pytest

from control_ncs._bounds import KINDS


@pytest.fixture
def draws_of(monkeypatch):
    """A function from a kind of bound to a list, which gets the options of each such bound."""

    def watch(name):
        seen, kind = [], KINDS[name]

        def find(question, options):
            seen.append(options)
            return kind.find(question, options)

        monkeypatch.setitem(KINDS, name, kind._replace(find=find))
        return seen

    return watch
