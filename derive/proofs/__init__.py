"""Exact proofs and refutations."""
