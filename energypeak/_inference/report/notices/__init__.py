"""The notices of a result, one module a subject. `registry.py` lists them in the order of their weight."""
