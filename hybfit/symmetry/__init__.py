"""Symmetries of matrix functions: how they act, how they are found, and the blocks that they leave."""
