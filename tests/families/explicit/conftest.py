import pytensor
import pytest


@pytest.fixture(autouse=True)
def no_c_compiler():
    """These graphs are small and run a few times. To compile their inner parts takes far longer than that."""
    with pytensor.config.change_flags(cxx=""):
        yield
