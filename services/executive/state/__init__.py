"""The state that passes from step to step, and the only code that changes a mode, the burn ledger or a back-off.

It may import the monitor's records, and nothing else of the executive.
"""
