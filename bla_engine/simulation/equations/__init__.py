"""Simulating systems that are given as equations."""
