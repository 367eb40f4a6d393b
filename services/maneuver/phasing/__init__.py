"""Phasing round the plane, and holding a distance by drag: plans in mean angle and rate, flown a leg at a time.

It may import `verification`, which judges every leg, and `problem`. Burns are left to the burn planner, which its
caller hands in.
"""
