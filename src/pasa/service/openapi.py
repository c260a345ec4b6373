"""The parts of the OpenAPI document that FastAPI cannot infer, since bodies are parsed in the workers."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from pasa.service import schemas

_REFERENCE = "#/components/schemas/{model}"
_BODIES = (schemas.Single, schemas.Batch, schemas.VllmRequest)
_FILE = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}
_FORM = {
    "type": "object",
    "properties": {
        "files": {"type": "array", "items": _FILE, "minItems": 1},
        "exclude": {"type": "array", "items": _FILE, "description": schemas.EXCLUDE},
    },
    "required": ["files"],
}
_REFUSALS = {
    401: "The token is missing or wrong.",
    403: "The token's role may not do this, or the service has no tokens and the caller is not local.",
    408: "The body came too slowly.",
    413: "A limit of size, time or memory was passed.",
    415: "The body is compressed, or of the wrong media type.",
    422: "The request is malformed.",
    429: "The caller's rate was passed; see Retry-After.",
    503: "The queue or a share of it is full, or a keyring or token file is damaged; see Retry-After.",
}
TOKEN: dict[str, Any] = {"security": [{"bearer": []}, {}]}


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": schemas.Problem, "description": _REFUSALS[status]} for status in statuses}


def detection(body: type[BaseModel] | None, answer: type[BaseModel], html: bool = True) -> dict[str, Any]:
    """A route's arguments. With no `body`, it takes a form of files."""
    content = (
        {"application/json": {"schema": {"$ref": _REFERENCE.format(model=body.__name__)}}}
        if body
        else {"multipart/form-data": {"schema": _FORM}}
    )
    also = {"text/html": {"schema": {"type": "string"}}} if html else {}
    return {
        "response_model": answer,
        "responses": {200: {"content": also}, **refusals(*_REFUSALS)},
        "openapi_extra": {**TOKEN, "requestBody": {"required": True, "content": content}},
    }


def add_components(app: FastAPI) -> None:
    """Call it after the last route is added: FastAPI keeps the document that it first builds."""
    components = app.openapi()["components"]
    bodies = models_json_schema([(body, "validation") for body in _BODIES], ref_template=_REFERENCE)[1]
    components["schemas"].update(bodies["$defs"])
    components["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
