"""The options of a search or a PCR on the wire. Reading them checks them."""

from __future__ import annotations

from typing import Literal

from seqforest.errors import InvalidQueryError
from seqforest.matching import (
    DEFAULT_MAX_PRODUCT,
    EXACT,
    MAX_MISMATCHES,
    NO_DETAILS,
    Details,
    Matching,
    Reaction,
)
from seqforest.v1 import search_pb2 as pb

# One row of the widest table by distance. A count is below 2**49, so it takes at most 7 bytes.
MAX_TABLE_COUNTS = MAX_MISMATCHES + 1

_PAM_SIDES: dict[int, Literal[3, 5]] = {
    pb.PAM_SIDE_UNSPECIFIED: 3,
    pb.PAM_SIDE_THREE_PRIME: 3,
    pb.PAM_SIDE_FIVE_PRIME: 5,
}


def most_rows(matching: Matching) -> int:
    """Return how many queries one CountByDistance may hold."""
    return MAX_TABLE_COUNTS // (int(matching.errors) + 1)


def write_matching(matching: Matching) -> pb.Matching | None:
    if matching is EXACT:
        return None
    return pb.Matching(
        mismatches=int(matching.mismatches),
        edits=int(matching.edits),
        exact_end=int(matching.exact_end),
        pam=matching.pam,
        pam_side=pb.PAM_SIDE_FIVE_PRIME if matching.pam_side == 5 else pb.PAM_SIDE_THREE_PRIME,
        x_wildcard=bool(matching.x_wildcard),
        i_equals_l=bool(matching.i_equals_l),
        tryptic=bool(matching.tryptic),
        prosite=bool(matching.prosite),
        best=bool(matching.best),
    )


def read_matching(
    request: pb.SearchRequest | pb.BulkSearchRequest | pb.CountRequest | pb.CountByDistanceRequest,
) -> Matching:
    if not request.HasField("matching"):
        return EXACT
    message = request.matching
    if message.pam_side not in _PAM_SIDES:
        raise InvalidQueryError(f"{message.pam_side} is not a value of PamSide.")
    return Matching(
        mismatches=message.mismatches,
        edits=message.edits,
        exact_end=message.exact_end,
        pam=message.pam,
        pam_side=_PAM_SIDES[message.pam_side],
        x_wildcard=message.x_wildcard,
        i_equals_l=message.i_equals_l,
        tryptic=message.tryptic,
        prosite=message.prosite,
        best=message.best,
    )


def write_details(details: Details) -> pb.Details | None:
    if details is NO_DETAILS:
        return None
    return pb.Details(
        cigar=bool(details.cigar), matched=bool(details.matched), flank=int(details.flank)
    )


def read_details(request: pb.SearchRequest | pb.BulkSearchRequest) -> Details:
    if not request.HasField("details"):
        return NO_DETAILS
    return Details.of(request.details.cigar, request.details.matched, request.details.flank)


def write_reaction(reaction: Reaction) -> pb.Reaction:
    return pb.Reaction(
        mismatches=int(reaction.mismatches),
        exact_end=int(reaction.exact_end),
        min_length=int(reaction.min_length),
        max_length=int(reaction.max_length),
        max_products=None if reaction.max_products is None else int(reaction.max_products),
        sequences=bool(reaction.sequences),
    )


def read_reaction(message: pb.Reaction) -> Reaction:
    return Reaction(
        mismatches=message.mismatches,
        exact_end=message.exact_end,
        min_length=message.min_length,
        max_length=message.max_length if message.HasField("max_length") else DEFAULT_MAX_PRODUCT,
        max_products=message.max_products if message.HasField("max_products") else None,
        sequences=message.sequences,
    )
