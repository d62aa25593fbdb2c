"""Speed and memory beside EoN, FastGEMF and networkx. Run `python -m benchmarks [WORD ...]`."""
