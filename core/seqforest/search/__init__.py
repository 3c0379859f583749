"""Query kinds, each written once as plan, run and merge."""
