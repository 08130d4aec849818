"""What the loop does when its ground state jumps between particle numbers.

At T = 0 a finite bath gives Δ a jump wherever two particle numbers cross. In a metal they lie close, so an
iteration on the way to a good solution can overshoot into the other sector, which throws the loop back.

So once the loop has come back to a particle number, it holds that number until Δ has nearly converged. Then
the solver is free again, and only a free iteration can end the loop. If the ground state goes on jumping
after that, no sector has a solution that is also its ground state, and the loop gives up.
"""

from hybfit.dmft.convergence import History

# A number is held until the change is below this. From there the loop no longer overshoots.
RELEASE_CHANGE = 1e-3
# It is held for at most this many iterations, since a solver's noise may lie above that.
MOST_HELD = 10
# The loop gives up at this return, if it has held that number before.
MOST_RETURNS = 3
# A loop that holds no number, as under linear mixing, gives up at this return.
MOST_RETURNS_WITHOUT_HOLDING = 6


def number_to_hold(history: History, convergence: float) -> int | None:
    """The particle number of the next iteration, or None if the solver is to find it."""
    history = _with_same_bath_size(history)
    if not history:
        return None
    last = history[-1]
    electrons: int | None = last.get("electrons")
    if last.get("held"):
        has_settled = last["change"] < max(RELEASE_CHANGE, convergence)
        return None if has_settled or _times_held(history, electrons) >= MOST_HELD else electrons
    if _ends_with_return(history) and _times_held(history, electrons) == 0:
        return electrons
    return None


def keeps_flipping(history: History) -> bool:
    """Whether the last iteration has shown that more of them would only go on jumping."""
    history = _with_same_bath_size(history)
    if not _ends_with_return(history):
        return False
    if _times_held(history, history[-1]["electrons"]) > 0:
        return _count_returns(history) >= MOST_RETURNS
    return _count_returns(history) >= MOST_RETURNS_WITHOUT_HOLDING


def _count_returns(history: History) -> int:
    return len([length for length in range(1, len(history) + 1) if _ends_with_return(history[:length])])


def _ends_with_return(history: History) -> bool:
    """Whether the last iteration has come back to an earlier particle number, and the loop has lost by it."""
    if len(history) < 3:
        return False
    *earlier, before, last = history
    if "electrons" not in last or before.get("electrons") in (None, last["electrons"]):
        return False
    is_known = any(entry.get("electrons") == last["electrons"] for entry in earlier)
    # A level that hardly couples can fill and empty without harm, and then the change still falls.
    is_setback = max(before["change"], last["change"]) > min(entry["change"] for entry in earlier)
    return bool(is_known and is_setback)


def _times_held(history: History, electrons: int | None) -> int:
    return len([entry for entry in history if entry.get("held") and entry.get("electrons") == electrons])


def _with_same_bath_size(history: History) -> History:
    """The last entries whose particle numbers can be compared. Each has solved the bath of the one before."""
    for index in reversed(range(len(history))):
        if history[index].get("nbath") != history[-1].get("nbath"):
            return history[index + 2 :]
    return history
