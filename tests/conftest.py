import importlib.util
import os
from pathlib import Path

import pytest

# Each core has a worker of its own, so threads of BLAS would only spin against those of the others.
# BLAS reads these when NumPy is first imported, here and in every process that a test starts.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ["MPLBACKEND"] = "Agg"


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


@pytest.fixture(scope="session")
def reference_timing(shared):
    """The definition of a diagram with timing."""
    return load(shared / "reference_timing.py")


@pytest.fixture(scope="session")
def field_cases(shared):
    """Loops with real timing and real plants."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(shared)
        return load(shared / "field_cases.py")


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run every case of each check, as CI does")
    parser.addoption("--long", action="store_true", help="--full, and many more random loops")


def is_full(config):
    return config.getoption("--full") or config.getoption("--long")


def pytest_collection_modifyitems(config, items):
    if not is_full(config):
        further = [item for item in items if item.get_closest_marker("full")]
        items[:] = [item for item in items if not item.get_closest_marker("full")]
        config.hook.pytest_deselected(items=further)


@pytest.fixture(scope="session")
def full(request):
    """Whether this run has every case, at its full size."""
    return is_full(request.config)


@pytest.fixture(scope="session")
def seeds(request):
    """A function from the number of cases in an ordinary run to the seeds of this run."""
    factor = 25 if request.config.getoption("--long") else 1
    return lambda count: range(count * factor)
