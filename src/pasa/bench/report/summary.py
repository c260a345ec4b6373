"""The content of results.json."""

import os
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import torch

from pasa import __version__, models
from pasa.bench import plan
from pasa.bench.cells import Measured
from pasa.bench.report.machine import processor
from pasa.bench.suite import Suite

FORMAT = 1


def summarise(
    suite: Suite, finished: Mapping[str, Measured], failures: Mapping[str, str], device: str | None
) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "pasa": __version__,
        "machine": _machine(device),
        "suite": suite.model_dump(),
        "cells": [
            _cell(cell, finished.get(cell.name), failures.get(cell.name)) for cell in plan.cells(suite)
        ],
    }


def _cell(cell: plan.Cell, measured: Measured | None, failure: str | None) -> dict[str, Any]:
    row = {"cell": cell.name, "table": cell.table.id, "scheme": cell.scheme, "attack": cell.attack}
    if measured is None:
        return {**row, "status": "failed", "reason": failure} if failure else {**row, "status": "not run"}
    parts = {"figures": measured.figures, "groups": measured.groups, "roc": measured.roc}
    return {**row, "status": "done", **parts, "planted": measured.planted, "parameters": measured.parameters}


def _machine(device: str | None) -> dict[str, Any]:
    place = models.pick_device(device)
    return {
        "processor": torch.cuda.get_device_name(place) if place.type == "cuda" else processor(),
        "cores": os.cpu_count(),
        "threads": torch.get_num_threads(),
        "precision": str(models.quick_dtype(place)).removeprefix("torch."),
        "torch": version("torch"),
        "transformers": version("transformers"),
    }
