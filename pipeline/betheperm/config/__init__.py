"""The settings of a study. config/README.md describes every key."""
