"""Small, well-posed problems drawn from a seed, each answered by the library and by an independent method.

A problem is one row from each of four tables: ``GEOMETRIES`` and ``EVOLUTIONS`` in ``models.py``, ``STATES``
in ``states.py``, and ``CALLS`` in ``calls.py``. A new feature joins as one more row. Only ``trial.py``
imports the library, so the references share no code with it.
"""
