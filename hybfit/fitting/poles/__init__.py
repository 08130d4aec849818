"""The paper's fit, from one start: residues at fixed poles, descent over the poles, and its cvxpy form."""
