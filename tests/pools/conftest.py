import pytest
from pools import driver


@pytest.fixture(scope="session")
def gpu():
    """The Triton kernels: on CUDA if there is one, and else under the interpreter."""
    return driver.triton_backend()


@pytest.fixture(params=["cpu", pytest.param("gpu", marks=pytest.mark.triton)])
def backend(request):
    return driver.CPU if request.param == "cpu" else request.getfixturevalue("gpu")


@pytest.fixture(params=["cpu", pytest.param("gpu", marks=pytest.mark.triton)])
def quick_backend(request):
    """For tests of thousands of steps. The interpreter is too slow, so it is held to the CPU's tokens."""
    backend = driver.CPU if request.param == "cpu" else request.getfixturevalue("gpu")
    if request.param == "gpu" and backend.device.type != "cuda":
        pytest.skip("needs CUDA")
    return backend
