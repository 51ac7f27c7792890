import importlib.util
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference material beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference_loop.py").exists():
        pytest.skip("the reference material in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def reference(shared):
    """The packet-by-packet definition of the loop."""
    return load(shared / "reference_loop.py")


@pytest.fixture(scope="session")
def use_cases(shared):
    """Loops as engineers draw them."""
    return load(shared / "use_cases.py")


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="give the judge many more random loops")


@pytest.fixture(scope="session")
def seeds(request):
    """A function from the number of cases in a quick run to the seeds of this run."""
    factor = 25 if request.config.getoption("--long") else 1
    return lambda count: range(count * factor)
