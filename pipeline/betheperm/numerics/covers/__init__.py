"""Averages of Z over graph covers."""
