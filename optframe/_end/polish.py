"""The last Newton steps, which add digits to x. The verdict does not rest on them."""

from optframe._calls.sample import Sample
from optframe._examine.answers import Minimum
from optframe._examine.newton import converges, finished, next_step


def polish(minimum: Minimum) -> tuple[Sample, float]:
    """The point to report, and the change in F from the one that was examined."""
    site, model, now = minimum.site, minimum.evidence.model, minimum.reached
    while site.tolerance.may_move and model.complete and now.taken and not finished(site, now):
        if not converges(model, now) or (after := next_step(site, minimum.evidence, now)) is None:
            break
        now = after
    polished = None if now is minimum.reached else site.surface.lift(now.at)
    return (minimum.at, minimum.change) if polished is None else (polished, now.change)
