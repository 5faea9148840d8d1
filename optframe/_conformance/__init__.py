"""The conformance kit: runs a plugin under watch, and holds it to its contract."""
