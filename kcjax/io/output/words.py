"""What a result proves, in plain words."""

from kcref import Result, Status
from kcref.model.result import has_plan, is_anywhere, metric_of, unit_of

_STOPPED_BY = {
    Status.GAP_REACHED: "the gap asked for was reached",
    Status.TIME_LIMIT: "the time limit was reached",
    Status.NODE_LIMIT: "the node limit was reached",
    Status.INTERRUPTED: "the search was interrupted",
}


def is_proven(result: Result) -> bool:
    return not result.gap or result.status is Status.OPTIMAL


def proof_in_words(result: Result) -> str:
    unit = unit_of(result)
    if result.upper_bound is not None:
        claim = f"no choice of centers serves more than {result.upper_bound:,.10g}"
    elif result.radius_limit is None:
        least = metric_of(result).radius(result.lower_bound)
        claim = f"no radius below {least:.10g}{unit} is possible"
        if result.status is Status.OPTIMAL and not is_anywhere(result):
            claim = "no other choice of centers has a smaller radius"
        claim += ", wherever the centers stand" * is_anywhere(result)
    else:
        claim = (
            f"a radius of {result.radius_limit:.10g}{unit} needs at least "
            f"{result.lower_bound:.0f} center{'s' * (result.lower_bound != 1)}"
        )
    if result.status is Status.OPTIMAL:
        return f"Proven optimal: {claim}."
    cause = _STOPPED_BY[result.status]
    if not has_plan(result):
        return f"No valid plan was found before {cause}. It is proven that {claim}."
    if result.status is Status.GAP_REACHED and is_anywhere(result):
        cause = "the gap asked for, or the precision of floats, was reached"
    return f"Not proven optimal, as {cause}: {claim}; gap {result.gap:.2%}."
