from pasa.generating.transformers import TransformersEngine  # noqa: F401 (TEMPORARY)
