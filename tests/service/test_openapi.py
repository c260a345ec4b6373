import pytest
import schemathesis
import toy
from hypothesis import HealthCheck, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from pasa.service.schemas import SignedRecord

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.mark.parametrize("mode", list(GenerationMode))
@pytest.mark.parametrize("path", ["/detect", "/v1/detect", "/v1/detect/batch", "/v1/detect/files"])
def test_generated_requests_get_documented_answers(server, path, mode):
    operation = schemathesis.openapi.from_url(f"{server.url}/openapi.json")[path]["POST"]

    @given(operation.as_strategy(generation_mode=mode))
    @settings(max_examples=15, suppress_health_check=list(HealthCheck))
    def check(case):
        case.call_and_validate(checks=CHECKS)

    check()


def test_every_field_of_an_answer_is_documented(server):
    response = server.post("/v1/detect", json={"text": toy.marked_text(server.profile)})
    SignedRecord.model_validate_json(response.content)
    assert set(response.json()) == set(SignedRecord.model_fields)
