"""The table of triangulation scenarios by policy."""

from ground.presentation.summaries import Summary
from messages.codec import Body


def length(metres: float) -> str:
    """Format a length in the unit that suits its size."""
    if metres >= 1000:
        return f"{metres / 1000:.3g} km"
    if metres >= 1:
        return f"{metres:.3g} m"
    return f"{1000 * metres:.3g} mm"


def of_swarms(result: Body) -> Summary:
    rows = [["policy, scenario", "mean", "median", "95%", "track", "Δv m/s", "lost", "target gap", "agent gap"]]
    for row in result["rows"]:
        case = f"{row['policy']}, {row['scenario']}"
        errors = [length(row[f"{name}_error_m"]) for name in ("mean", "median", "p95", "mean_track")]
        gaps = [length(row[f"{name}_gap_m"]) for name in ("target", "agent")]
        rows.append([case, *errors, f"{row['dv_mps']:.1f}", f"{row['lost_share']:.0%}", *gaps])
    setting = f"{result['episodes']:,} episodes each, {result['agents']} agents, {result['sensor']} sensor"
    if not result["shield"]:
        setting += ", no shield"
    return Summary("Evaluated", [("Setting", setting)], {"Fix error": rows})
