"""Flying a plan in the full model, judging every constraint, and the reply.

It may import only `problem`, so no verdict can rest on the linear model.
"""
