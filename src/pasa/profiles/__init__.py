"""Profiles and keyrings: what the marking side and the detecting side must share."""
