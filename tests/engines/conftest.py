import pytest
from engines import rigs, support


@pytest.fixture(scope="session")
def smol_dir(tmp_path_factory):
    return support.make_smol_profile(tmp_path_factory.mktemp("profiles") / "smol")


@pytest.fixture(scope="session")
def smol_detector(smol_dir):
    """With the transformers surrogate."""
    from pasa import Detector

    return Detector(smol_dir)


@pytest.fixture(scope="session")
def gguf(tmp_path_factory):
    support.need("llama_cpp")
    from engines.gguf_model import convert

    path = convert(support.MODEL, tmp_path_factory.mktemp("gguf") / "smol-q4.gguf")
    yield path
    path.unlink()


@pytest.fixture(scope="session")
def llama_server(gguf, smol_dir, tmp_path_factory):
    folder = tmp_path_factory.mktemp("llama")
    with rigs.llama_server(gguf, folder, smol_dir, PASA_ALLOW_UNMARKED="opt_out") as server:
        yield server


@pytest.fixture(scope="session")
def mlx_server(smol_dir, tmp_path_factory):
    support.need("mlx_lm")
    folder = tmp_path_factory.mktemp("mlx")
    with rigs.mlx_server(support.MODEL, folder, smol_dir, PASA_ALLOW_UNMARKED="opt_out") as server:
        yield server


@pytest.fixture(scope="session")
def vllm_server(smol_dir, tmp_path_factory):
    support.need("vllm")
    with rigs.vllm_server(tmp_path_factory.mktemp("vllm"), smol_dir, PASA_ALLOW_UNMARKED="opt_out") as server:
        yield server
