"""What the executive does at a step, as functions of the situation. They import all but `step` and `service`."""
