"""Adaptive sampling configuration interaction (Tubman et al., 2016), the solver of the paper."""
