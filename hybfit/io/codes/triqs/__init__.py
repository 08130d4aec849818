"""TRIQS's Green's functions (`Gf`, `BlockGf`, `Block2Gf`), in an archive or in memory.

`stored` takes them from HDF5, and `objects` from Python. Both give a `function.Function`, which knows what
each mesh means. `solver` finds what a stored solver keeps beside its Δ. None of them needs TRIQS itself.
"""
