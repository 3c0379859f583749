"""The search page and its JSON endpoint, on a router's HTTP port."""

from seqforest_router.web.site import attach

__all__ = ["attach"]
