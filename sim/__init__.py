"""The closed-loop simulator: true dynamics, sensors, actuators and faults; scenarios, and how they are judged.

*Truth* is the simulated world. *Flight code* is the executive and its services, which see only measurements and
reports. A *judge* measures the run on truth, and compares it with the scenario's expectations.
"""
