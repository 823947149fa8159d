"""Studies, statistics, reports, the paper's cases and the command line."""
