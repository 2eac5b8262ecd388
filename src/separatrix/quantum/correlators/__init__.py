"""Correlators, echoes and expectation values as functions of time."""
