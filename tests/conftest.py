import pytest
import toy
from hypothesis import settings

from pasa.cli.main import main

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PASA_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("PASA_KEYRING", raising=False)
        yield


@pytest.fixture
def profile_dir(tmp_path):
    """A layered profile for the toy language. It has no model, so detect with `fast`."""
    toy.make_profile(tmp_path / "toy")
    return tmp_path / "toy"


@pytest.fixture
def profile(profile_dir):
    from pasa import Profile

    return Profile.load(profile_dir)


@pytest.fixture(scope="session")
def tiny_model(tmp_path_factory):
    """The folder of an untrained GPT-2 that speaks only the toy words, with padded logits."""
    import torch
    from transformers import GPT2Config, GPT2LMHeadModel, PreTrainedTokenizerFast

    folder = tmp_path_factory.mktemp("models") / "tiny"
    tokenizer = PreTrainedTokenizerFast(
        tokenizer_object=toy.tokenizer(), eos_token=toy.END, bos_token=toy.END
    )
    torch.manual_seed(0)
    config = GPT2Config(
        vocab_size=len(tokenizer) + 7,
        n_positions=320,
        n_embd=32,
        n_layer=1,
        n_head=2,
        initializer_range=0.3,
        tie_word_embeddings=False,
        bos_token_id=0,
        eos_token_id=0,
    )
    model = GPT2LMHeadModel(config)
    with torch.no_grad():
        # One hidden unit is held at 1, and acts as a bias against every token that is not a word.
        model.transformer.ln_f.weight[0], model.transformer.ln_f.bias[0] = 0, 1
        model.lm_head.weight[:, 0] = -30
        model.lm_head.weight[torch.tensor(toy.word_ids()), 0] = 0
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return folder


@pytest.fixture
def pasa(capsys):
    """Run the command in this process; returns its exit status, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run


def pytest_collection_modifyitems(items):
    """Files with real models start first, so that no core is left waiting for one of them at the end."""
    with_models = {item.path for item in items if item.get_closest_marker("models")}
    items.sort(key=lambda item: item.path not in with_models)
