"""Screens: select, among some candidates, those on which a target depends."""
