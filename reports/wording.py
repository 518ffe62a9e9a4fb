"""Words that figures and pages share."""

SPREADS = {
    "sd_among_people": "SD among people",
    "parameter_se": "parameter SE",
    "monte_carlo_se": "Monte Carlo SE",
}


def spoken(statistic: str) -> str:
    """A statistic's name in a sentence."""
    return statistic.upper() if statistic in ("sd", "cv") else statistic


def transition_label(origin: str, target: str) -> str:
    """A transition's name in a figure or table."""
    return f"{origin} → {target}"


def first_of(shown: int, total: int, things: str) -> str:
    """The sentence that ends a caption if some `things` are not shown."""
    return f" These are the first {shown} of {total} {things}." if shown < total else ""
