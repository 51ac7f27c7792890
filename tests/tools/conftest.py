import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="module", autouse=True)
def two_blas_threads():
    """Give BLAS threads, as a user's has, so that these tests see the package limit them."""
    limiter = threadpool_limits(limits=2, user_api="blas")
    # Other threads may change the limit only once this one has left its outermost `with` block.
    with threadpool_limits(limits=None):
        pass
    yield
    with limiter:  # leaving it restores the limit of before
        pass
