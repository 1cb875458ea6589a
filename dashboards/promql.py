"""PromQL, narrowed to what the dashboard's variables select. Metric names omit `fleetsim_`."""

RUN = 'job="$job", instance=~"$instance"'


def of_run(metric: str, *where: str) -> str:
    """For the metrics that have no `group` label."""
    return f"fleetsim_{metric}{{{', '.join((RUN, *where))}}}"


def of_groups(metric: str, *where: str) -> str:
    return of_run(metric, 'group=~"$group"', *where)


def total(metric: str, *where: str, by: str = "") -> str:
    return _sum(of_groups(metric, *where), by)


def per_second(counter: str, *where: str, by: str = "") -> str:
    return _sum(f"rate({of_groups(counter, *where)}[$__rate_interval])", by)


def percentile(share: float, histogram: str, *, by: str = "") -> str:
    """Buckets are added up first: percentiles cannot be."""
    buckets = per_second(f"{histogram}_bucket", by=f"le, {by}" if by else "le")
    return f"histogram_quantile({share}, {buckets})"


def _sum(series: str, by: str) -> str:
    return f"sum by ({by}) ({series})" if by else f"sum({series})"
