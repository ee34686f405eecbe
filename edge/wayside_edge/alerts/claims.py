"""How nodes along a corridor agree on which of them alerts for an incident: the one that claimed it first."""

from collections.abc import Iterable
from dataclasses import dataclass

from wayside_edge.alerts.cases import Case
from wayside_edge.alerts.life_cycle import State
from wayside_edge.alerts.matching import PARTED_M, SAME_PLACE_M
from wayside_edge.detectors.interface import MICRO

# Two sites' centerlines, and a receiver's error, put one sender this far from itself.
SAME_SENDER_M = 100.0
# A wrong-way driver covers this much, perhaps unheard, before the next node is sure of it.
SAME_DRIVER_M = 1500.0
# Drivers brake this far before a queue's tail.
BEFORE_TAIL_M = 200.0


@dataclass(frozen=True)
class Claim:
    """A node's word that it alerts for an incident. Positions are along a road of the site that holds it."""

    site: str
    # None if the alert is to open with the next tick.
    alert_id: str | None
    since: float
    road: str
    position_m: float
    # The same as the position if there is no queue.
    tail_m: float
    cause: str | None
    # Whether it rests on the traffic's behaviour alone, which a queue from elsewhere would explain too.
    inferred: bool


def claim_of(case: Case, site_name: str) -> Claim:
    leader, alert = case.leader, case.alert
    alert_id, since = (None, 0.0) if alert is None else (alert.id, alert.since)
    inferred = leader.detector == MICRO or leader.link is not None
    return Claim(
        site_name, alert_id, since, case.road, leader.position_m, case.tail_m, leader.cause, inferred
    )


def prior_claim(case: Case, site_name: str, claims: Iterable[Claim], cases: Iterable[Case]) -> Claim | None:
    """The claim on the case's incident that goes before its own. Both nodes come to the same answer.

    `cases` are all those of this node."""
    ours = claim_of(case, site_name)

    def goes_first(claim: Claim) -> bool:
        if case.state is State.OPEN:
            return claim.alert_id is not None and (claim.since, claim.site) < (ours.since, site_name)
        return claim.alert_id is not None or not case.announced or claim.site < site_name

    found = [claim for claim in claims if goes_first(claim) and _is_same_incident(case, ours, claim)]
    if ours.cause == "wrong_way":
        return _claim_on_driver(case, found, cases)
    return min(found, key=lambda claim: (claim.alert_id is None, claim.since, claim.site), default=None)


def _claim_on_driver(case: Case, claims: Iterable[Claim], cases: Iterable[Case]) -> Claim | None:
    """Wrong-way drivers can follow each other, and an alert stands for one of them."""
    others = (one for one in cases if one is not case and one.held and one.leader.cause == "wrong_way")
    taken = {one.deferred_to for one in others} - {None}

    def fit(claim: Claim) -> tuple[bool, bool, float]:
        apart_m = abs(claim.position_m - case.leader.position_m)
        return claim.alert_id is None, claim.alert_id != case.deferred_to, apart_m

    return min((claim for claim in claims if claim.alert_id not in taken), key=fit, default=None)


def _is_same_incident(case: Case, ours: Claim, theirs: Claim) -> bool:
    if ours.road != theirs.road:
        return False
    apart_m = abs(ours.position_m - theirs.position_m)
    # Once matched, it takes more to part them, or a second alert would come and go with the estimates.
    slack_m = PARTED_M - SAME_PLACE_M if theirs.alert_id and theirs.alert_id == case.deferred_to else 0.0
    if ours.cause == "wrong_way":
        return theirs.cause == "wrong_way" and apart_m <= SAME_DRIVER_M + slack_m
    if theirs.cause == "wrong_way":
        # Traffic that brakes for the driver is part of it, but not an incident that the driver passes.
        braking = ours.inferred and case.state is not State.OPEN
        return braking and apart_m <= SAME_PLACE_M + slack_m
    if not (ours.inferred or theirs.inferred):
        return apart_m <= SAME_SENDER_M + slack_m
    behind, ahead = sorted((ours, theirs), key=lambda claim: claim.position_m)
    in_queue = behind.inferred and behind.position_m >= ahead.tail_m - BEFORE_TAIL_M - slack_m
    return in_queue or apart_m <= SAME_PLACE_M + slack_m
