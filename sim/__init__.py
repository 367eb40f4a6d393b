"""Truth: dynamics, sensors, actuators and faults; scenarios, and how they are judged."""
