"""Puts a design through random and scripted disruptions."""
