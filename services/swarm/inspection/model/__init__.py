"""The problem in numbers: relative motion, visibility and limits. It imports nothing else of inspection."""
