"""`pasa llama-server`. It takes every option of `python -m llama_cpp.server`."""

import argparse
import os
import sys
from pathlib import Path

import uvicorn
import yaml
from llama_cpp.server.cli import add_args_from_model, parse_model_from_args
from llama_cpp.server.settings import ConfigFileSettings, ModelSettings, ServerSettings, Settings
from pydantic import ValidationError

from pasa.cli import options
from pasa.engines.llama_cpp.server import create_app
from pasa.errors import UsageError, first_line
from pasa.gateway import FrontDoor
from pasa.gateway.settings import Settings as DoorSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_profile(parser)
    parser.add_argument("--config_file", type=Path, help="the server's settings, as JSON or YAML")
    add_args_from_model(parser, Settings)


def run(args: argparse.Namespace) -> int:
    door = DoorSettings.from_environment(args.profile)
    server, models = _settings(args)
    app = create_app(door.keys, door.policy, server, models)
    app.add_middleware(FrontDoor, settings=door)
    profile = door.keys.for_marking()
    print(f"Marking with profile {profile.name!r} and key {profile.key_id}.", file=sys.stderr)
    uvicorn.run(
        app,
        host=server.host,
        port=server.port,
        ssl_keyfile=server.ssl_keyfile,
        ssl_certfile=server.ssl_certfile,
    )
    return 0


def _settings(args: argparse.Namespace) -> tuple[ServerSettings, list[ModelSettings]]:
    # Left in place, the variable would make the server read its file again, over these settings.
    inherited = os.environ.pop("CONFIG_FILE", None)
    path = args.config_file or inherited
    try:
        if not path:
            return parse_model_from_args(ServerSettings, args), [parse_model_from_args(ModelSettings, args)]
        text = Path(path).read_text(encoding="utf-8-sig")
        if Path(path).suffix in (".yaml", ".yml"):
            config = ConfigFileSettings.model_validate(yaml.safe_load(text))
        else:
            config = ConfigFileSettings.model_validate_json(text)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or path
        raise UsageError(f"correct the server's setting {place}: {fault['msg']}") from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise UsageError(f"{path} is not YAML or JSON in UTF-8: {first_line(error)}") from error
    if not config.models:
        raise UsageError(f"{path} names no model: list at least one under `models`")
    return config, config.models
