"""Fit the layered detector's lexicon, networks and score tables to stored texts and their rewrites.

    python -m pasa.bench.fitting rewrites/fitting.jsonl --out out/fitting

No real key takes part: keyed values are drawn afresh for each text, many times over.
"""
