"""Facility location with network design (Salari, Alinezhad and Amini; Melkote and Daskin 2001)."""
