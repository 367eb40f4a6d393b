"""The navigation service's requests, replies and tuning. It may import `maneuver`, whose plans it takes."""
