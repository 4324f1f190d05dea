"""The loop corrections that turn perm_B into an estimate, and their error bar."""
