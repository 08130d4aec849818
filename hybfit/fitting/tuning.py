"""The numbers that steer the search and its descents, each with its reason.

They change the time of a fit and the minimum that it finds, but never what a result means. Costs are squared
relative errors. `python -m benchmarks shortcuts` switches off each shortcut in turn, and shows what it earns.
"""

from typing import NamedTuple

# --- The search ---------------------------------------------------------------------------------------------

# The most steps that a candidate gets.
CANDIDATE_STEPS = 80


class Effort(NamedTuple):
    """How wide a search is."""

    starts: int  # the most starts that descend
    removals: int  # in a round of moves, the sites that are taken out in turn ...
    places: int  # ... and the places at which each is put back
    candidate_rtol: float  # a candidate descends until a step gains less than this share of its cost
    final_rtol: float  # the same for the winner
    rough_steps: int = CANDIDATE_STEPS  # the most steps of a rough fit


# Sites, by their most unknowns. The minima of large baths differ little, and their descents are costly.
SITE_EFFORTS = {
    260: Effort(starts=4, removals=2, places=4, candidate_rtol=1e-3, final_rtol=1e-7),
    700: Effort(starts=3, removals=1, places=2, candidate_rtol=1e-3, final_rtol=1e-4, rough_steps=20),
    1200: Effort(starts=2, removals=0, places=1, candidate_rtol=1e-3, final_rtol=1e-3),
    float("inf"): Effort(starts=1, removals=0, places=1, candidate_rtol=1e-3, final_rtol=1e-3),
}
# Poles with residues of any sign. Their descents are the cheapest, and another one follows.
RELAXED_EFFORT = Effort(starts=4, removals=2, places=2, candidate_rtol=1e-3, final_rtol=1e-3)
# Poles with positive residues, by the most numbers in these. A descent that starts anew has to follow the
# central path again, so every candidate is converged at once, which gives its poles about five digits.
POLE_EFFORTS = {
    600: Effort(starts=2, removals=1, places=1, candidate_rtol=1e-10, final_rtol=1e-10),
    float("inf"): Effort(starts=2, removals=0, places=1, candidate_rtol=1e-10, final_rtol=1e-10),
}
# Sites under the cost on the self-energy. Their starts are fits of Δ with the weights 1 / ω to these powers.
# Moves would find minima that break the symmetry of a cluster, with a lower cost but no better physics.
GUIDE_POWERS = (1.0, 0.0)
SELF_ENERGY_EFFORTS = {
    40: Effort(starts=2, removals=0, places=1, candidate_rtol=1e-3, final_rtol=1e-8),
    float("inf"): Effort(starts=2, removals=0, places=1, candidate_rtol=1e-3, final_rtol=1e-4),
}
# Replicas, by their most parameters.
REPLICA_EFFORTS = {
    200: Effort(starts=12, removals=2, places=2, candidate_rtol=3e-4, final_rtol=1e-8),
    float("inf"): Effort(starts=4, removals=0, places=1, candidate_rtol=1e-3, final_rtol=1e-5),
}

# A candidate must win by this share of the cost. So a tie, as of a bath and its mirror image, goes to the
# earlier one, and does not hang on rounding.
WIN = 3e-4
# A round of moves must gain this share of the cost to earn another.
ROUND_GAIN = 5e-3
# The one start of a rough fit descends until a step gains less than this share of its cost.
ROUGH_RTOL = 1e-3
# A bath of another size is only the way to a candidate, so it descends this loosely and this briefly.
DETOUR_RTOL = 1e-2
DETOUR_STEPS = 10
# Shortcut: the search ends within this factor of a cost that no bath of its form can beat, such as the noise.
NEAR_FLOOR = 1.02
# Shortcut: no site moves if the bath costs this many times as much without the least useful one.
INDISPENSABLE = 8.0
# Shortcut: nor does any in a fit that costs less than this.
MOVES_ABOVE = 1e-7
# The minimum of the user's start stays unless the search leaves at most this share of its error. So a DMFT
# loop does not jump between minima that are about as good.
JUMP = 0.9

# --- Starts and moves ---------------------------------------------------------------------------------------

# The dense bath has this many times the sites that are asked for, and this many more for each orbital and for
# three more orbitals. A single orbital needs those to cover its scales.
DENSE_FACTOR = 1.5
DENSE_SPARE = 6
# It is accurate if it has under this share of the cost of its projection. Otherwise the data are noisy.
ACCURATE = 0.01
# The least-squares models of noisy data have these many poles more than the sites would fill. Which of them
# follows the noise least is a matter of chance.
EXTRA_POLES = (2, 4, 6)
# Under this cost, it is rounding and not noise that has ended a dense bath.
PICK_LIMIT = 1e-14
# Shortcut: under this cost valleys are so narrow that poles start with this many rounds of vector fitting.
VECTOR_FITTING_BELOW = 1e-8
VECTOR_FITTING_ROUNDS = 3
# Residues of both signs cancel once their negative parts are this many times their sum.
CANCELLING = 3.0
# For both axes, projections weigh the imaginary frequencies with these factors. A large one favours weak
# bands near zero, a small one high peaks, and each wins for some spectra.
IMAGINARY_FACTORS = (0.3, 0.03, 1.0)
# A start is pushed by at most this much in position, since a symmetric one can sit on a saddle point.
PUSH = 3e-3
# Two places for a new site are the same choice if they are this near in position, and their unit coupling
# vectors overlap by more than this.
SAME_PLACE = 1.2
SAME_DIRECTION = 0.6
# Moves that promise the same within this share are taken for images under a symmetry, and only one is tried.
SAME_GAIN = 0.01
# A pole with a negative residue is misplaced if moving it alone leaves less than this share of the cost.
MISPLACED = 0.9
# A new pole is tried at no more places on the real axis than this, which bounds the time of a move.
MOST_TRIALS = 400
# Irregular changes of the best replicas, as shares of their Hamiltonians, show whether better ones lie near.
KICKS = (0.1, 0.3, 1.0, 0.3, 1.0, 2.0)
# A new replica starts with this share of the typical coupling.
NEW_COUPLING = 0.3
# Free sites are dealt out to replicas from this many irregular orders, besides those by energy and by weight.
SHUFFLES = 30
# The sites of a replica should span all orbitals. That is tried as a strong aim and as a weak one.
SPANNING_WEIGHTS = (1.0, 1e-4)

# --- Sizes --------------------------------------------------------------------------------------------------

# The full search is taken to lower the error of a rough fit by at most this factor if it has moves, and else
# by this one.
SEARCH_GAIN = 1.4
GAIN_WITHOUT_MOVES = 1.03
# A descent lowers the error of its start by about this factor.
DESCENT_GAIN = 1.6
# If two more sites for each orbital leave over this share of the error, the fit has stalled.
STALL = 0.85
# A bath whose error is within this factor of the noise is as good as any.
NEAR_NOISE = 1.02

# --- When a descent ends ------------------------------------------------------------------------------------

# The pace of a descent is what it has gained in this many steps.
SPAN = 3
# Shortcut: it is given up if this many more such spans would not take it under the best cost so far, or
# this many times the gain that its own model still promises.
HORIZON = 10
# After n steps, a step must gain this times n³ of the cost, so that no descent follows a flat valley for
# long.
CRAWL = 1e-11

# --- Levenberg-Marquardt ------------------------------------------------------------------------------------

# The first damping is the cost of the start, since a fine fit has narrow valleys, but at most this.
FIRST_DAMPING = 1e-3
# No energy moves further than this in position in one step.
LONGEST_STEP = 2.0
# The curvature of a step is probed at this share of its length.
PROBE = 0.1
# A step that gains this share of what the quadratic model promised shows that the model holds.
TRUSTED_GAIN = 0.75
# Parallel transport pays for its eigenproblems where valleys are narrow and steps are costly. That is below
# this cost times the square of the number of unknowns.
NARROW = 2e-11

# --- L-BFGS, for large baths --------------------------------------------------------------------------------

# Up to this many unknowns it is quicker to factorise the normal equations than to do without them.
DENSE_LIMIT = 300
# Below this cost L-BFGS is slow to settle the sites nearest to zero, so the limit is this one.
FINE_COST = 1e-7
FINE_DENSE_LIMIT = 800
# This many updates share one preconditioner, and count as one step. L-BFGS remembers this many.
UPDATES_PER_STEP = 5
MEMORY = 8
# The Gramian is damped by this share of the relative error. Weaker directions are not resolved yet.
GRAMIAN_DAMPING = 0.05
# The length of δB beside that of δH. It is small because δH reaches most of the same functions.
COUPLING_SHARE = 0.06
# The factor on the preconditioner, until an update has measured the curvature.
FIRST_SCALE = 0.2
# With a symmetry imposed, the descent starts anew from a symmetric bath after this many steps.
SYMMETRIC_STEPS = 4

# --- The interior-point method, for positive residues -------------------------------------------------------

# A step goes at most this share of the way to the boundary of the cones.
TO_BOUNDARY = 0.95
# At fixed poles, a step lowers the barrier to no less than this share of itself.
FASTEST_FALL = 1e-3
# A step is solved for until its error would add no more than this many times the barrier to the cost.
STEP_ERROR = 0.5
# With at most this many unknowns, it is quicker to factorise them all than to iterate.
SMALL_SYSTEM = 160
# An element is stiff if the barrier holds it this many times more firmly than the data do.
STIFF = 10
# Factorising m elements takes as long as iterating without them if m³ is this times √cond · poles² size³.
BREAK_EVEN = 80
# While the poles move, the duality gap is this many times what they can still gain, but at most this share
# of the cost. So one linear system is enough for most steps.
GAP_OVER_GAIN = 15
WIDEST_GAP = 0.5
# In one step of the poles the gap falls to no less than this share of itself.
FASTEST_GAP_FALL = 0.03
# If a step fails that lowers the gap to under this share, that is taken to be the cause.
STEEP_FALL = 0.1
# Such a step may be this many times as long as the straight way to the boundary of the cones ...
OVERSHOOT = 3
# ... and is bent back as if the data held each residue this many times more firmly than they do.
FIRMNESS = 30
