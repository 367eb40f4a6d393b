"""The searches over the whole cluster, which offer verified plans. It may import the planner's other folders."""
