"""Every option, declared once. The commands, their help, the docstrings and the reference follow."""
