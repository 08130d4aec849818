"""The paper's fit from one start: a local minimum over the poles, with the best residues X_l ⪰ 0.

From the bottom up: `least_squares` is the cost at fixed poles, `newton` and `interior` make an interior-point
step in the residues, and `residues` solves for them. `curvature` and `trust_region` give a step in the poles,
which `descent` takes. `growth` finds starts, with `relaxed`, `relocation` and `additions`. `reference` is the
paper's own algorithm.
"""
