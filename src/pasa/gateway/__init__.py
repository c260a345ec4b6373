"""The front door of a marking server: `vllm serve ... --middleware pasa.gateway.FrontDoor`."""

from pasa.gateway.door import FrontDoor

__all__ = ["FrontDoor"]
