"""Sorting the readouts of a continuous scan by heartbeat and breath. Times are in seconds, and rates in Hz."""
