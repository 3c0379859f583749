"""What the services and their clients share: wire formats, statuses, servers and metrics."""
